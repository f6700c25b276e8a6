import { RowSet } from '../orm/entities/row-set.js';
import type { Column } from '../orm/schema/column.js';
import { allOf, isFindable } from '../orm/sql/conditions.js';
import { aggregateByKeys, aggregateOf } from '../orm/statements/aggregate.js';
import {
  ownColumns,
  type Key,
  type KeyedSource,
  type Matches,
} from '../orm/statements/keyed-query.js';
import { selectByKeys } from '../orm/statements/select.js';
import type { Call } from '../plan/model/call.js';
import { targetTableOf, type AggregateContent, type RelationQuery } from '../plan/model/plan.js';
import { sameRows } from '../plan/view/load-requirements.js';
import { cached, extend, type AnyObject } from '../values/objects.js';
import { isAnsweredByForeignKey } from './foreign-keys.js';
import type { ObjectCount } from './object-count.js';
import type { Prefetched } from './prefetch/prefetched.js';
import { visibilityConditions } from './scope-to-sql.js';

/** The rows related to a set of parents. */
export interface Related {
  readonly rows: RowSet;
  /** For each parent, the indexes of its rows. */
  readonly of: readonly (readonly number[])[];
  /** Whether they took a statement of their own. */
  readonly isFetchedApart?: boolean;
}

/** A call that may have some of its answers already. */
export interface Fetching extends Call {
  readonly prefetched?: Prefetched;
}

const fetched = new WeakMap<RowSet, [RelationQuery, Related][]>();

/** Fetches the rows that a relation leads to from all parents at once, and only once. `count` bounds how many. */
export async function fetchRelated(
  call: Fetching,
  parents: RowSet,
  relationQuery: RelationQuery,
  columns: readonly Column[],
  entities: boolean,
  count?: ObjectCount,
): Promise<Related> {
  const known = cached(fetched, parents, () => []);
  const reusable = known.find(
    ([other, { rows }]) =>
      sameRows(relationQuery, other) && rows.has(columns) && (rows.entities || !entities),
  );
  if (reusable) return reusable[1];
  if (
    isAnsweredByForeignKey(relationQuery, columns, entities) &&
    parents.has(relationQuery.joins[0].fromColumns)
  ) {
    return fromForeignKeys(parents, relationQuery);
  }

  const session = call.session!;
  const ready = call.prefetched?.rows(parents, relationQuery, columns);
  const { records, of } =
    ready ??
    (await selectRelated(
      count ? { ...call, session: count.bounding(session) } : call,
      parents,
      relationQuery,
      columns,
    ));
  const rows = entities
    ? await RowSet.hydrated(session, targetTableOf(relationQuery), columns, records)
    : new RowSet(columns, records, undefined);
  known.push([relationQuery, { rows, of }]);
  return { rows, of, isFetchedApart: !ready };
}

async function selectRelated(
  call: Call,
  parents: RowSet,
  relationQuery: RelationQuery,
  columns: readonly Column[],
): Promise<Matches> {
  const { source, keys } = await sourceOf(call, parents, relationQuery);
  const order = relationQuery.joins.some(({ many }) => many) ? relationQuery.order : undefined;
  return selectByKeys(
    call.session!,
    extend(source, { columns, order, limit: relationQuery.limit }),
    keys,
  );
}

/** Computes an aggregate for all parents at once. */
export async function fetchAggregate(
  call: Fetching,
  parents: RowSet,
  content: AggregateContent,
): Promise<unknown[]> {
  const ready = call.prefetched?.figures(parents, content);
  if (ready) return ready.of.map(([index]) => aggregateOf(content, ready.records[index]));
  const { relationQuery, fn, column } = content;
  const { source, keys } = await sourceOf(call, parents, relationQuery);
  return aggregateByKeys(call.session!, { ...source, fn, column }, keys);
}

async function sourceOf(
  call: Call,
  parents: RowSet,
  relationQuery: RelationQuery,
): Promise<{ source: KeyedSource; keys: Key[] }> {
  const [first, ...rest] = relationQuery.joins;
  const [onFirst, ...onRest] = await visibilityConditions(relationQuery, call.context);
  if (parents.has(first.fromColumns)) {
    const conditions = [allOf([isFindable(first.to), onFirst]), ...onRest];
    const source = {
      table: first.to,
      keyColumns: ownColumns(first.toColumns),
      joins: rest,
      conditions,
    };
    return { source, keys: parents.keys(first.fromColumns) };
  }
  // An entity from a plain `find` lacks its foreign keys, so the join starts at its own table.
  const { primary } = first.from;
  const conditions = [undefined, onFirst, ...onRest];
  const source = {
    table: first.from,
    keyColumns: ownColumns(primary),
    joins: relationQuery.joins,
    conditions,
  };
  return { source, keys: parents.keys(primary) };
}

function fromForeignKeys(parents: RowSet, { joins: [join] }: RelationQuery): Related {
  const stubs: AnyObject[] = [];
  const of = parents.keys(join.fromColumns).map((key) => {
    if (!key) return [];
    const stub: AnyObject = {};
    join.toColumns.forEach((column, index) => column.write(stub, key[index]));
    return [stubs.push(stub) - 1];
  });
  return { rows: new RowSet(join.toColumns, undefined, stubs), of };
}

import { RowSet } from '../orm/entities/row-set.js';
import type { Column } from '../orm/schema/column.js';
import { allOf, live } from '../orm/sql/conditions.js';
import { aggregateByKeys } from '../orm/statements/aggregate.js';
import { ownColumns, type Key, type KeyedSource } from '../orm/statements/keyed-query.js';
import { selectByKeys } from '../orm/statements/select.js';
import type { Call } from '../plan/model/call.js';
import { targetOf, type AggregateContent, type Reach } from '../plan/model/plan.js';
import { sameRows } from '../plan/view/view.js';
import { cached, type Bag } from '../values/objects.js';
import { isNarrowed, shownAlong } from './scope-to-sql.js';

/** The rows related to a set of parents. */
export interface Related {
  readonly rows: RowSet;
  /** For each parent, the indexes of its rows. */
  readonly of: readonly (readonly number[])[];
}

const fetched = new WeakMap<RowSet, [Reach, Related][]>();

/** Fetches the rows that a reach leads to from all parents at once, and only once. */
export async function fetchRelated(
  call: Call,
  parents: RowSet,
  reach: Reach,
  columns: readonly Column[],
  entities: boolean,
): Promise<Related> {
  const known = cached(fetched, parents, () => []);
  const reusable = known.find(
    ([other, { rows }]) =>
      sameRows(reach, other) && rows.has(columns) && (rows.entities || !entities),
  );
  if (reusable) return reusable[1];
  if (isOnParent(reach, columns, entities) && parents.has(reach.hops[0].fromColumns)) {
    return fromForeignKeys(parents, reach);
  }

  const session = call.session!;
  const { source, keys } = await sourceOf(call, parents, reach);
  const order = reach.hops.some(({ many }) => many) ? reach.order : undefined;
  const query = { ...source, columns, order, limit: reach.limit };
  const { records, of } = await selectByKeys(session, query, keys);
  const rows = entities
    ? await RowSet.hydrated(session, targetOf(reach), columns, records)
    : new RowSet(columns, records, undefined);
  known.push([reach, { rows, of }]);
  return { rows, of };
}

/** Computes an aggregate for all parents at once. */
export async function fetchAggregate(
  call: Call,
  parents: RowSet,
  { reach, fn, column }: AggregateContent,
): Promise<unknown[]> {
  const { source, keys } = await sourceOf(call, parents, reach);
  return aggregateByKeys(call.session!, { ...source, fn, column }, keys);
}

async function sourceOf(
  call: Call,
  parents: RowSet,
  reach: Reach,
): Promise<{ source: KeyedSource; keys: Key[] }> {
  const [first, ...rest] = reach.hops;
  const [onFirst, ...onRest] = await shownAlong(reach, call.context);
  if (parents.has(first.fromColumns)) {
    const conditions = [allOf([live(first.to), onFirst]), ...onRest];
    const source = {
      table: first.to,
      keyColumns: ownColumns(first.toColumns),
      hops: rest,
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
    hops: reach.hops,
    conditions,
  };
  return { source, keys: parents.keys(primary) };
}

/** Whether the parents' foreign keys are all that is wanted, and nothing could hide the target. */
export function isOnParent(reach: Reach, columns: readonly Column[], entities: boolean): boolean {
  const [{ owning, to, toColumns }, ...rest] = reach.hops;
  return (
    owning &&
    rest.length === 0 &&
    !isNarrowed(reach) &&
    !to.deleteDate &&
    !entities &&
    columns.every((column) => column.exact && toColumns.includes(column))
  );
}

function fromForeignKeys(parents: RowSet, { hops: [hop] }: Reach): Related {
  const stubs: Bag[] = [];
  const of = parents.keys(hop.fromColumns).map((key) => {
    if (!key) return [];
    const stub: Bag = {};
    hop.toColumns.forEach((column, index) => column.write(stub, key[index]));
    return [stubs.push(stub) - 1];
  });
  return { rows: new RowSet(hop.toColumns, undefined, stubs), of };
}

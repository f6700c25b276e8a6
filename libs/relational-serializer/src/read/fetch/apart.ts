import { keptRecordOf, RowSet } from '../../db/entities/row-set.js';
import type { Column } from '../../db/schema/column.js';
import type { Join, Table } from '../../db/schema/table.js';
import { allOf, type Condition, isReachable } from '../../db/sql/conditions.js';
import { ROOT_ALIAS, TRUE } from '../../db/sql/fragment.js';
import { aggregateByKeys } from '../../db/statements/aggregate.js';
import {
  type Key,
  type KeyedSource,
  type Matches,
  ownColumns,
} from '../../db/statements/keyed-query.js';
import { selectByKeys } from '../../db/statements/select.js';
import { type AggregateContent, type RelationQuery, targetTableOf } from '../../plan/model/plan.js';
import type { Operation } from '../../plan/operation.js';
import { type AnyObject, extend } from '../../values/objects.js';
import { visibilityConditions } from '../scope-to-sql.js';

/** The rows related to a set of parents. */
export interface Related {
  readonly rows: RowSet;
  /** For each parent, the indexes of its rows. */
  readonly of: readonly (readonly number[])[];
}

/** Selects the records that a relation leads to from all parents at once. */
export async function selectRelated(
  operation: Operation,
  parents: RowSet,
  relationQuery: RelationQuery,
  columns: readonly Column[],
): Promise<Matches> {
  const { source, keys } = await sourceOf(
    operation,
    withKeptKeys(parents, relationQuery),
    relationQuery,
  );
  const order = relationQuery.joins.some(({ many }) => many) ? relationQuery.order : undefined;
  return selectByKeys(
    operation.session!,
    extend(source, { columns, order, limit: relationQuery.limit }),
    keys,
  );
}

/** The same as entities. */
export async function findRelated(
  operation: Operation,
  parents: RowSet,
  relationQuery: RelationQuery,
  columns: readonly Column[],
): Promise<Related> {
  const { records, of } = await selectRelated(operation, parents, relationQuery, columns);
  const table = targetTableOf(relationQuery);
  return { rows: await RowSet.hydrated(operation.session!, table, columns, records), of };
}

/** Computes an aggregate for all parents at once. */
export async function selectAggregate(
  operation: Operation,
  parents: RowSet,
  { relationQuery, fn, column }: AggregateContent,
): Promise<unknown[]> {
  const { source, keys } = await sourceOf(
    operation,
    withKeptKeys(parents, relationQuery),
    relationQuery,
  );
  return aggregateByKeys(operation.session!, { ...source, fn, column }, keys);
}

/** Selects rows that are at hand again. It gives the record of each that meets a condition. */
export async function selectAgain(
  operation: Operation,
  table: Table,
  rows: RowSet,
  columns: readonly Column[],
  condition: Condition = allOf([]),
): Promise<(AnyObject | undefined)[]> {
  if (table.primary.length === 0 && rows.entities && condition(ROOT_ALIAS) === TRUE)
    return rows.entities.map(keptRecordOf);
  const query = { table, keyColumns: ownColumns(table.primary), conditions: [condition], columns };
  const { records, of } = await selectByKeys(operation.session!, query, rows.keys(table.primary));
  return of.map(([index]) => records[index]);
}

/** A record for a row that has none, in which every column is null. */
export function emptyRecord(columns: readonly Column[]): AnyObject {
  return Object.fromEntries(columns.map(({ alias }) => [alias, null]));
}

/** The related rows as the parents' foreign keys tell them, with no look at their own table. */
export async function fromForeignKeys(
  operation: Operation,
  parents: RowSet,
  { joins: [join] }: RelationQuery,
): Promise<Related> {
  const { from, fromColumns } = join;
  if (parents.has(fromColumns)) return stubsOf(parents, join);
  const found = await selectAgain(operation, from, parents, fromColumns);
  const records = found.map((record) => record ?? emptyRecord(fromColumns));
  return stubsOf(new RowSet(fromColumns, records, undefined), join);
}

/** The same for rows that hold those keys. */
export function stubsOf(holders: RowSet, { fromColumns, toColumns }: Join): Related {
  const stubs: AnyObject[] = [];
  const of = holders.keys(fromColumns).map((key) => {
    if (!key) return [];
    const stub: AnyObject = {};
    toColumns.forEach((column, index) => column.write(stub, key[index]));
    return [stubs.push(stub) - 1];
  });
  return { rows: new RowSet(toColumns, undefined, stubs), of };
}

/** Entities with no key of their own cannot lead to a foreign key that they lack, but their records do. */
function withKeptKeys(parents: RowSet, { joins: [{ from, fromColumns }] }: RelationQuery): RowSet {
  if (from.primary.length > 0 || !parents.entities || parents.has(fromColumns)) return parents;
  const records = parents.entities.map((row) => keptRecordOf(row) ?? emptyRecord(fromColumns));
  return new RowSet(fromColumns, records, undefined);
}

async function sourceOf(
  operation: Operation,
  parents: RowSet,
  relationQuery: RelationQuery,
): Promise<{ source: KeyedSource; keys: Key[] }> {
  const [first, ...rest] = relationQuery.joins;
  const [onFirst, ...onRest] = await visibilityConditions(relationQuery, operation.context);
  if (parents.has(first.fromColumns)) {
    const conditions = [allOf([isReachable(first), onFirst]), ...onRest];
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

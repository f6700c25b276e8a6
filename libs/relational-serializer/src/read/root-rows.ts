import { copyEntity } from '../db/entities/hydration.js';
import { RowSet } from '../db/entities/row-set.js';
import { Row } from '../db/entities/row.js';
import type { Column } from '../db/schema/column.js';
import type { Table } from '../db/schema/table.js';
import { allOf, isFindable } from '../db/sql/conditions.js';
import { assignRecord } from '../db/statements/read-back.js';
import type { Scope } from '../decorators/context.js';
import { SerializerConfigError } from '../errors.js';
import type { Operation } from '../plan/operation.js';
import type { AnyObject } from '../values/objects.js';
import { isUnsafeInteger } from '../values/types/parse-numbers.js';
import { emptyRecord, selectAgain } from './fetch/apart.js';
import type { Batch } from './fetch/batch.js';
import type { FetchBranch, FetchNode } from './fetch/fetch-tree.js';
import { FetchedRows, type Strategy, topOf } from './fetch/fetched-rows.js';
import { firstShareOf, isForeignKeyOnly, ungated } from './fetch/split.js';
import { fetchTogether } from './fetch/together.js';
import { scopesToCondition } from './scope-to-sql.js';

/** A handler's objects, fit to render. */
export interface Roots {
  readonly level: FetchedRows;
  /** The indexes of the objects that are out of scope. */
  readonly dropped: ReadonlySet<number>;
}

/** What the database holds of a handler's objects. */
interface Stored {
  readonly records?: readonly (AnyObject | undefined)[];
  readonly batch?: Batch;
}

/**
 * Makes a handler's objects fit to render: drops those out of scope, and fills in columns that a
 * narrow `select` left out. Whatever has to change is copied first. `held` is the statement that
 * found or wrote them, if it fetched their tree too.
 */
export async function prepareRoots(
  operation: Operation,
  node: FetchNode,
  given: readonly AnyObject[],
  scope: Scope | undefined,
  strategy: Strategy,
  held?: Batch,
): Promise<Roots> {
  const { table } = node;
  const rows = RowSet.of(table, given);
  const dropped = new Set<number>();
  if (!table) return { level: new FetchedRows(node, rows, strategy), dropped };
  assertExactKeys(table, rows);
  const missing = node.columns.filter((column) => !column.virtual && !rows.has([column]));
  const stored = !scope && missing.length === 0 && heldRecords(held, rows);
  const { records, batch } =
    stored || (await readAgain(operation, node, rows, missing, scope, strategy));

  const unreal = node.hasEntities && given.some((row) => !table.isEntity(row));
  const alters = missing.length > 0 || node.hasNeeds || unreal;
  const entities = (alters ? given.map((row) => copyEntity(table, row)) : given).filter(
    (entity, index) => {
      const record = records?.[index];
      const lacking = missing.filter((column) => !column.isLoadedOn(given[index]));
      if (record && lacking.length > 0) assignRecord(new Row(table, entity), lacking, record);
      if (!record && scope) dropped.add(index);
      return !dropped.has(index);
    },
  );
  const { columns } = alters || dropped.size > 0 ? RowSet.of(table, entities) : rows;
  // The records supply the keys that an entity has no property for.
  const virtual = records ? node.columns.filter((column) => column.virtual) : [];
  const kept = records
    ?.filter((_, index) => !dropped.has(index))
    .map((record) => record ?? emptyRecord(virtual));
  const visible = new RowSet([...columns, ...virtual], kept, entities);
  return { level: new FetchedRows(node, visible, strategy, batch && [batch]), dropped };
}

/** The branches that only show a foreign key, which an entity has no property for. */
export function branchesOfVirtualKeys(node: FetchNode): FetchBranch[] {
  return ungated(node).filter((branch) => startsAtVirtualKey(branch) && isForeignKeyOnly(branch));
}

/** Whether an entity lacks the key that a branch starts at. */
export function startsAtVirtualKey({ relationQuery }: FetchBranch): boolean {
  return relationQuery.joins[0].fromColumns.some(({ virtual }) => virtual);
}

function heldRecords(batch: Batch | undefined, rows: RowSet): Stored | undefined {
  const records = batch?.recordsOf(rows);
  return records?.every(Boolean) ? { records, batch } : undefined;
}

/** Selects what the objects lack, if anything, with as much of their tree as one statement takes. */
async function readAgain(
  operation: Operation,
  node: FetchNode,
  rows: RowSet,
  missing: readonly Column[],
  scope: Scope | undefined,
  strategy: Strategy,
): Promise<Stored> {
  const table = node.table!;
  const rounded = node.columns.filter((column) => column.mayBeRoundedOn(rows.entities!));
  const lacksKeys = strategy.combines && branchesOfVirtualKeys(node).length > 0;
  const isNeeded = scope || lacksKeys || missing.length + rounded.length > 0;
  const virtual = node.columns.filter((column) => column.virtual);
  const columns = [...new Set([...missing, ...rounded, ...virtual])];
  const condition = allOf(
    scope ? [isFindable(table), await scopesToCondition(table, [scope], operation.context)] : [],
  );
  const top = strategy.combines && topOf(node, rows, columns, condition);
  const share = top && firstShareOf(node);
  let batch: Batch | undefined;
  if (top && share && (isNeeded || share.all.size > 1)) {
    batch = await fetchTogether(operation, top, share);
    strategy.combines = batch !== undefined;
    const records = batch?.recordsOf(rows);
    // Under a collation, a row may be stored with another spelling of the key that it was given with.
    if (records && (records.every(Boolean) || table.primary.every(({ exact }) => exact)))
      return { records, batch };
  }
  if (!isNeeded && !batch) return {};
  return { records: await selectAgain(operation, table, rows, columns, condition), batch };
}

function assertExactKeys(table: Table, { entities }: RowSet): void {
  for (const key of table.primary) {
    if (key.type.kind !== 'bigint' || !entities!.some((row) => isUnsafeInteger(key.read(row))))
      continue;
    throw new SerializerConfigError(
      `${table.label}.${key.property}`,
      'a row has a number for this key that is too large to be exact, and may name another row',
      'Find the row through the serializer, or have the driver give bigints as text',
    );
  }
}

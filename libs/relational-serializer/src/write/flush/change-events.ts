import {
  copyEntity,
  getLoadedRelation,
  metadataOf,
  setLoadedRelation,
} from '../../db/entities/hydration.js';
import type { Row } from '../../db/entities/row.js';
import { broadcastChange, hasListeners } from '../../db/entities/subscribers.js';
import type { Column } from '../../db/schema/column.js';
import type { Table } from '../../db/schema/table.js';
import type { Awaitable } from '../../values/awaitable.js';
import { type AnyObject, pathReader, writePath } from '../../values/objects.js';
import { isSoft, type Removal } from '../model/changes.js';
import type { Draft } from '../model/draft.js';
import type { WriteContext } from '../model/write-context.js';
import { settle } from './apply.js';

/** A stored row and the columns of it that are to be written. */
export interface DraftUpdate {
  readonly row: Draft;
  readonly columns: readonly Column[];
}

/** Runs an insert between the events that `save()` sends for it. */
export function withInsertEvents(
  write: WriteContext,
  table: Table,
  drafts: readonly Draft[],
  insert: () => Promise<void>,
): Promise<void> {
  return hasListeners(table) ? insertWithEvents(write, table, drafts, insert) : insert();
}

async function insertWithEvents(
  write: WriteContext,
  table: Table,
  drafts: readonly Draft[],
  insert: () => Promise<void>,
): Promise<void> {
  const { session } = write;
  await settle(write);
  for (const draft of drafts) {
    await draft.runUserCode(() =>
      broadcastChange(session, table, 'BeforeInsert', { entity: draft.subscriberEntity }),
    );
  }
  await insert();
  await settle(write);
  // `validate()` rolls its trial inserts back, so nobody is told that they happened.
  for (const draft of write.onlyValidates ? [] : drafts) {
    const identifier = idMapOf(draft, table.primary);
    await broadcastChange(session, table, 'AfterInsert', {
      entity: draft.subscriberEntity,
      identifier,
    });
  }
}

/** Runs an update of the rows that change, between the events that `save()` sends for it. */
export function withUpdateEvents(
  write: WriteContext,
  table: Table,
  drafts: readonly Draft[],
  update: (updates: readonly DraftUpdate[]) => Promise<void>,
): Awaitable<void> {
  const planned = updatesOf(drafts);
  if (planned.length === 0) return;
  return hasListeners(table) ? updateWithEvents(write, table, planned, update) : update(planned);
}

async function updateWithEvents(
  write: WriteContext,
  table: Table,
  planned: readonly DraftUpdate[],
  update: (updates: readonly DraftUpdate[]) => Promise<void>,
): Promise<void> {
  const { session } = write;
  await settle(write);
  const stored = new Map(
    planned.map(({ row }) => [row, databaseEntityOf(row.stored!, row.entity)]),
  );
  const broadcast = (
    name: 'BeforeUpdate' | 'AfterUpdate',
    { row, columns }: DraftUpdate,
  ): Promise<void> =>
    broadcastChange(session, table, name, { entity: row.entity, stored: stored.get(row), columns });
  for (const one of planned) await one.row.runUserCode(() => broadcast('BeforeUpdate', one));
  const updates = updatesOf([...stored.keys()]);
  if (updates.length > 0) await update(updates);
  await settle(write);
  for (const one of updates) await broadcast('AfterUpdate', one);
}

/** Runs a delete between the events that `remove()` or `softRemove()` sends for it. */
export function withRemoveEvents(
  write: WriteContext,
  removal: Removal,
  remove: () => Promise<void>,
): Promise<void> {
  return hasListeners(removal.table) ? removeWithEvents(write, removal, remove) : remove();
}

async function removeWithEvents(
  write: WriteContext,
  removal: Removal,
  remove: () => Promise<void>,
): Promise<void> {
  const { table, rows } = removal;
  const { session } = write;
  await settle(write);
  const { primary, metadata } = table;
  const change = isSoft(removal) ? 'SoftRemove' : 'Remove';
  const events = rows.map(({ row }) => ({
    entity: row.subscriberEntity,
    stored: metadata.isJunction ? row.subscriberEntity : databaseEntityOf(row),
  }));
  for (const event of events) await broadcastChange(session, table, `Before${change}`, event);
  await remove();
  await settle(write);
  // TypeORM clears a removed entity's key, which `databaseEntity` and `entityId` still hold.
  const cleared = isSoft(removal) ? [] : primary.filter((column) => !column.virtual);
  for (const event of events) {
    for (const column of cleared) column.write(event.entity, undefined);
    await broadcastChange(session, table, `After${change}`, event);
  }
}

/** Runs a restore between the events that `recover()` sends for it. */
export async function withRecoverEvents(
  { session }: WriteContext,
  table: Table,
  drafts: readonly Draft[],
  recover: () => Promise<void>,
): Promise<void> {
  const events = hasListeners(table)
    ? drafts.map(({ entity, stored }) => ({ entity, stored: databaseEntityOf(stored!) }))
    : [];
  for (const event of events) await broadcastChange(session, table, 'BeforeRecover', event);
  await recover();
  for (const event of events) await broadcastChange(session, table, 'AfterRecover', event);
}

function updatesOf(drafts: readonly Draft[]): DraftUpdate[] {
  return drafts
    .map((row) => ({ row, columns: row.changedColumns() }))
    .filter(({ columns }) => columns.length > 0);
}

/**
 * A copy of a stored row's entity, with the key of each to-one relation. `save()` gives only those
 * that the new entity has, so the rest are not enumerable, or a subscriber's diff would show them.
 */
function databaseEntityOf(row: Row, entity = row.entity): AnyObject {
  const { table } = row;
  const stored = copyEntity(table, row.entity);
  for (const relation of metadataOf(table, stored).relationsWithJoinColumns) {
    if (getLoadedRelation(stored, relation) !== undefined) continue;
    const [{ fromColumns, toColumns }] = table.joinsOf(relation);
    const value = row.key(fromColumns) ? idMapOf(row, fromColumns, toColumns) : null;
    if (getLoadedRelation(entity, relation) !== undefined) {
      setLoadedRelation(stored, relation, value);
    } else if (!relation.isLazy && !fromColumns.some((column) => column.sharesRelationProperty)) {
      const holder = pathReader(relation.embeddedMetadata?.parentPropertyNames ?? [])(stored);
      const hidden = { value, enumerable: false, writable: true, configurable: true };
      Object.defineProperty(holder, relation.propertyName, hidden);
    }
  }
  return stored;
}

/** A row's values in some columns, as an object such as `{ id: 1 }`. */
function idMapOf(row: Row, columns: readonly Column[], namedAs = columns): AnyObject {
  const map: AnyObject = {};
  columns.forEach((column, index) =>
    writePath(map, namedAs[index].metadata.propertyPath.split('.'), row.get(column)),
  );
  return map;
}

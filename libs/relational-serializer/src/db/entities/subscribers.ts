import type { EntityMetadata } from 'typeorm';
import { groupBy, type AnyObject } from '../../values/objects.js';
import { markAsAppsError } from '../database-error.js';
import type { Column } from '../schema/column.js';
import type { Table } from '../schema/table.js';
import type { Session } from '../session.js';
import { metadataOf } from './hydration.js';

/** The name of an event about one row. */
type ChangeEventName =
  `${'Before' | 'After'}${'Insert' | 'Update' | 'Remove' | 'SoftRemove' | 'Recover'}`;

/** What listeners and subscribers are told of one row. */
export interface ChangeEvent {
  entity: AnyObject;
  stored?: AnyObject;
  columns?: readonly Column[];
  /** The primary key of a row that has been inserted. */
  identifier?: AnyObject;
}

/** Whether any listener or subscriber could hear of this table's rows. */
export function hasListeners({ metadata, schema }: Table): boolean {
  return (
    schema.dataSource.subscribers.length > 0 ||
    metadata.listeners.length > 0 ||
    metadata.childEntityMetadatas.some(({ listeners }) => listeners.length > 0)
  );
}

/** Whether loading this table's rows as entities runs any of the app's code. */
export function hasLoadListeners({ metadata, schema }: Table): boolean {
  const listens = (variant: EntityMetadata): boolean => variant.afterLoadListeners.length > 0;
  return (
    listens(metadata) ||
    metadata.childEntityMetadatas.some(listens) ||
    schema.dataSource.subscribers.some((subscriber) => subscriber.afterLoad)
  );
}

/** Runs `@AfterLoad` listeners and `afterLoad` subscribers. */
export async function broadcastLoad(
  session: Session,
  table: Table,
  entities: AnyObject[],
): Promise<void> {
  const runner = session.runner ?? table.schema.dataSource.createQueryRunner();
  try {
    for (const [metadata, group] of groupBy(entities, (entity) => metadataOf(table, entity))) {
      await runner.broadcaster.broadcast('Load', metadata, group);
    }
  } catch (error) {
    markAsAppsError(error);
    throw error;
  } finally {
    if (!session.runner) await runner.release();
  }
}

/** Tells listeners and subscribers of a change to one row, as TypeORM's `save` would. */
export async function broadcastChange(
  session: Session,
  table: Table,
  event: ChangeEventName,
  { entity, stored, columns = [], identifier }: ChangeEvent,
): Promise<void> {
  const { broadcaster } = session.runner!;
  const metadata = metadataOf(table, entity);
  if (event === 'BeforeInsert') {
    await broadcaster.broadcast(event, metadata, entity);
  } else if (event === 'AfterInsert') {
    // The overloads of `broadcast` leave out the argument that becomes `entityId`.
    await Reflect.apply(broadcaster.broadcast, broadcaster, [event, metadata, entity, identifier]);
  } else if (event === 'BeforeUpdate' || event === 'AfterUpdate') {
    const changed = columns.filter((column) => !column.virtual).map((column) => column.metadata);
    const relations = new Set(columns.flatMap((column) => column.metadata.relationMetadata ?? []));
    await broadcaster.broadcast(event, metadata, entity, stored, changed, [...relations]);
  } else {
    await broadcaster.broadcast(event, metadata, entity, stored);
  }
}

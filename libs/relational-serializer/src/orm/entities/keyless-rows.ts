import { noteOf, noteOn, type AnyObject } from '../../values/objects.js';
import type { Table } from '../schema/table.js';

// A row with no key cannot be selected again, so its entity keeps the record that it was made from.
const RECORD = Symbol('record');

/** Notes the records of some entities, if their table has no key. */
export function keepRecords(
  table: Table,
  entities: readonly AnyObject[],
  records: readonly AnyObject[],
): void {
  if (table.primary.length > 0) return;
  entities.forEach((entity, index) => noteOn(entity, RECORD, records[index]));
}

/** The record of an entity that has no key, if the library selected it. */
export function keptRecordOf(entity: AnyObject): AnyObject | undefined {
  return noteOf<AnyObject>(entity, RECORD);
}

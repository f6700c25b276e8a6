import type { BodyPath } from '../../values/issues.js';
import { isSetByServer } from '../input/writable-fields.js';
import type { Column } from '../../db/schema/column.js';
import { isLockedOn, readAccess, writeAccess } from '../../plan/access/field-access.js';
import { writersOf, type ColumnWriter } from '../../plan/access/shared-columns.js';
import { mayBeWritten, type Field } from '../../plan/model/plan.js';
import type { Draft } from './draft.js';

/** The path of the field that writes some columns, preferring one that the client sent. */
export function bodyPathOf(draft: Draft, columns: readonly Column[]): BodyPath | undefined {
  const sent = draft.entries.findLast(
    ({ field, fromServer }) =>
      !fromServer && columns.some((column) => field.writes.includes(column)),
  );
  if (sent) return sent.parentPath.at(sent.field.name);
  const writers = clientFieldsOf(draft, columns);
  const writer = writers.find(({ field }) => mayBeWritten(field)) ?? writers[0];
  return writer?.chain.reduce((path, { name }) => path.at(name), draft.input!.bodyPath);
}

/** The names that the client knows some columns by, as in `book and position`. */
export function namesOf(draft: Draft, columns: readonly Column[]): string {
  const writers = clientFieldsOf(draft, columns);
  const names = columns.flatMap(
    (column) => writers.find((writer) => writer.columns.includes(column))?.field.name ?? [],
  );
  return [...new Set(names)].join(' and ');
}

/** The fields over some columns that the client may read or write. An issue names no other. */
function clientFieldsOf({ input }: Draft, columns: readonly Column[]): ColumnWriter[] {
  if (!input) return [];
  const { context, row, setByServer } = input.subject;
  const isKnown = (field: Field): boolean => {
    if (!field.writeOnly) return readAccess(field, context) === true;
    return (
      writeAccess(field, context) !== false &&
      !isSetByServer(field, setByServer) &&
      !isLockedOn(field, context, row)
    );
  };
  return writersOf(input.plan).filter(
    (writer) =>
      !writer.isOmitted &&
      writer.jsonPath.length === 0 &&
      writer.columns.some((column) => columns.includes(column)) &&
      writer.chain.every(isKnown),
  );
}

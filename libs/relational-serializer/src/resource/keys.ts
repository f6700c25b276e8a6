import { notFound, oneOf, SerializerConfigError } from '../errors.js';
import type { Column } from '../orm/schema/column.js';
import type { Condition } from '../orm/sql/conditions.js';
import { and, or, raw, sql, type Sql } from '../orm/sql/fragment.js';
import { equalsAny, storedForms } from '../orm/sql/stored-values.js';
import { whereFor } from '../orm/sql/where-to-condition.js';
import { shownType } from '../plan/compile/content/field-type.js';
import { columnContent } from '../plan/compile/content/value.js';
import type { BoundDto, ValueContent } from '../plan/model/plan.js';
import { cached, isNil, writePath, type AnyObject } from '../values/objects.js';
import { parseParameter } from '../values/parse-parameter.js';
import { Problem } from '../values/problem.js';
import { unicodeSpellings } from '../values/types/text.js';
import type { JsonSchema } from '../values/value-type.js';

const contents = new WeakMap<Column, ValueContent>();

/** The column that names a DTO's rows in a URL. */
export function keyColumn({ dto, table }: BoundDto, lookup: string | undefined): Column {
  const column =
    lookup === undefined ? table?.primary.length === 1 && table.primary[0] : table?.column(lookup);
  if (column) return column;
  const unique =
    table?.uniqueKeys.flatMap(({ columns }) => (columns.length === 1 ? columns : [])) ?? [];
  const cause =
    lookup === undefined
      ? 'a resource needs an entity with a key of one column'
      : `there is no column "${lookup}" to look up`;
  throw new SerializerConfigError(
    dto.name,
    cause,
    `Set \`lookup\`. ${oneOf(unique.map(({ property }) => property))}`,
  );
}

/** Refuses a key column that several rows may share. With `alongside`, it is unique only with those. */
export function assertUniqueKey(
  culprit: string,
  boundDto: BoundDto,
  lookup: string | undefined,
  alongside: readonly Column[] = [],
): void {
  const column = keyColumn(boundDto, lookup);
  const { uniqueKeys, label } = boundDto.table!;
  if (
    uniqueKeys.some(({ columns }) =>
      columns.every((part) => part === column || alongside.includes(part)),
    )
  )
    return;
  throw new SerializerConfigError(
    culprit,
    `${label}.${column.property} is not unique, so a URL could name several rows`,
    'Add a unique index',
  );
}

/** The schema of a key in a URL. */
export function keySchema(boundDto: BoundDto, lookup: string | undefined): JsonSchema {
  return shownType(keyColumn(boundDto, lookup), undefined).schema;
}

/** The condition that a route parameter stands for. A malformed one names no row, so it is a 404. */
export function keyCondition(column: Column, text: string | undefined): AnyObject {
  const { type } = cached(contents, column, () => columnContent(column.property, column));
  const value = text === undefined ? undefined : parseParameter(type, text);
  if (value === undefined || value instanceof Problem) throw notFound();
  const where: AnyObject = {};
  writePath(where, column.path, value);
  const spellings = type.kind === 'text' ? unicodeSpellings(text!) : [value];
  return whereFor(where, firstStored(column, spellings));
}

/** A row's key as its URL has it. A row whose key is null has no URL. */
export function keyText(column: Column, row: AnyObject): string | undefined {
  const value = column.read(row);
  if (isNil(value)) return undefined;
  const { format } = columnContent(column.property, column);
  const json = format ? format(value) : value;
  return typeof json === 'string' ? json : JSON.stringify(json);
}

/** Matches the first Unicode spelling of a key that is stored, so that a key names only one row. */
function firstStored(column: Column, spellings: readonly unknown[]): Condition {
  const has = spellings.map(
    (spelling): Condition =>
      (alias) =>
        equalsAny(column, column.of(alias), storedForms(column, spelling), column.dialect),
  );
  return (alias) => {
    const inner = `${alias}k`;
    const noRow = (test: Condition): Sql =>
      sql`NOT EXISTS (SELECT 1 FROM ${raw(`${column.tableName} ${inner}`)} WHERE ${test(inner)})`;
    return or(has.map((test, index) => and([test(alias), ...has.slice(0, index).map(noRow)])));
  };
}

import type { Column } from '../../db/schema/column.js';
import { liveUniqueKeysOf } from '../../db/schema/live-keys.js';
import type { Condition } from '../../db/sql/conditions.js';
import { and, or, raw, sql, type Sql } from '../../db/sql/fragment.js';
import { equalsAny, storedForms } from '../../db/sql/stored-values.js';
import { whereFor } from '../../db/sql/where-to-condition.js';
import { notFound, oneOf, SerializerConfigError } from '../../errors.js';
import { columnsSetByPolicy } from '../../plan/access/policy.js';
import { shownType } from '../../plan/compile/content/field-type.js';
import { columnContent } from '../../plan/compile/content/value.js';
import type { BoundDto, ValueContent } from '../../plan/model/plan.js';
import { memoField } from '../../values/memo.js';
import { type AnyObject, flatMap, isNil, listOf, writePath } from '../../values/objects.js';
import { parseParameter } from '../../values/parse-parameter.js';
import { Problem } from '../../values/problem.js';
import { unicodeSpellings } from '../../values/types/text.js';
import type { JsonSchema } from '../../values/value-type.js';

const contents = memoField<ValueContent>();

/** The columns that name a DTO's rows in a URL. */
export function keyColumns(
  { dto, table }: Pick<BoundDto, 'dto' | 'table'>,
  lookup: string | readonly string[] | undefined,
): Column[] {
  const names = listOf(lookup);
  const missing = names.find((name) => !table?.column(name));
  if (lookup !== undefined && missing === undefined)
    return names.map((name) => table!.column(name)!);
  if (lookup === undefined && table?.primary.length === 1) return [...table.primary];
  const unique =
    table?.uniqueKeys.map(({ columns }) =>
      columns.map(({ property }) => property).join(' with '),
    ) ?? [];
  const cause =
    lookup === undefined
      ? 'a URL cannot name its rows by their primary key'
      : `there is no column "${missing}" to look up`;
  const remedy =
    unique.length > 0 ? `Set \`lookup\`. ${oneOf(unique)}` : "Give the resource `only: ['list']`";
  throw new SerializerConfigError(dto.name, cause, remedy);
}

/** Refuses a key that several rows may share. With `alongside`, it is unique only with those columns. */
export function assertUniqueKey(
  culprit: string,
  boundDto: BoundDto,
  lookup: Parameters<typeof keyColumns>[1],
  alongside: readonly Column[] = [],
): void {
  const own = keyColumns(boundDto, lookup);
  const table = boundDto.table!;
  // A policy's columns are the same for all the rows that a user sees.
  const known = [...own, ...alongside, ...columnsSetByPolicy(table)];
  const keys = [...table.uniqueKeys, ...liveUniqueKeysOf(table)];
  if (keys.some(({ columns }) => columns.every((part) => known.includes(part)))) return;
  const names = own.map(({ property }) => `${table.label}.${property}`).join(' with ');
  throw new SerializerConfigError(
    culprit,
    `${names} is not unique, so a URL could name several rows`,
    'Add a unique index',
  );
}

/** The schema of one part of a key in a URL. */
export function keySchema(column: Column): JsonSchema {
  return shownType(column, undefined).schema;
}

/** The condition that route parameters stand for. A malformed one names no row, so it is a 404. */
export function keyCondition(
  columns: readonly Column[],
  texts: readonly (string | undefined)[],
): AnyObject {
  const keys = keySpellings(columns, texts);
  if (keys.length === 0) throw notFound();
  const where: AnyObject = {};
  columns.forEach((column, at) => writePath(where, column.path, parseKey(column, texts[at]!)));
  return whereFor(where, firstStored(columns, keys));
}

/** The ways in which a key may be stored, in the order to try them. A malformed one has none. */
export function keySpellings(
  columns: readonly Column[],
  texts: readonly (string | undefined)[],
): unknown[][] {
  const spellings = columns.map((column, at): unknown[] => {
    const text = texts[at];
    const value = text === undefined ? undefined : parseKey(column, text);
    if (value === undefined || value instanceof Problem) return [];
    return contentOf(column).type.kind === 'text' ? unicodeSpellings(text!) : [value];
  });
  let keys = spellings[0].map((part) => [part]);
  for (const own of spellings.slice(1))
    keys = flatMap(keys, (key) => own.map((part) => [...key, part]));
  return keys;
}

function contentOf(column: Column): ValueContent {
  return contents(column, () => columnContent(column.property, column));
}

function parseKey(column: Column, text: string): unknown {
  return parseParameter(contentOf(column).type, text);
}

/** A row's key as its URL has it. A row whose key is null has no URL. */
export function keyText(column: Column, row: AnyObject): string | undefined {
  const value = column.read(row);
  if (isNil(value)) return undefined;
  const { format } = contentOf(column);
  const json = format ? format(value) : value;
  return typeof json === 'string' ? json : JSON.stringify(json);
}

/** Matches the first Unicode spelling of a key that is stored, so that a key names only one row. */
function firstStored(columns: readonly Column[], keys: readonly (readonly unknown[])[]): Condition {
  const [{ tableName }] = columns;
  const has = keys.map(
    (key): Condition =>
      (alias) =>
        and(
          columns.map((column, at) =>
            equalsAny(column, column.of(alias), storedForms(column, key[at]), column.dialect),
          ),
        ),
  );
  if (has.length === 1) return has[0];
  return (alias) => {
    const inner = `${alias}k`;
    const noRow = (test: Condition): Sql =>
      sql`NOT EXISTS (SELECT 1 FROM ${raw(`${tableName} ${inner}`)} WHERE ${test(inner)})`;
    return or(has.map((test, index) => and([test(alias), ...has.slice(0, index).map(noRow)])));
  };
}

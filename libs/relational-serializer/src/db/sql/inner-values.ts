import { memoField } from '../../values/memo.js';
import { cached } from '../../values/objects.js';
import { ANY_JSON } from '../../values/types/structured.js';
import type { ValueType } from '../../values/value-type.js';
import { withOptions } from '../codecs/choose-codec.js';
import { isPlainJsonKey, type JsonForm } from '../dialects/list-traits.js';
import { Column } from '../schema/column.js';
import type { ColumnMetadata } from '../schema/metadata.js';
import type { Condition } from './conditions.js';
import { bind, or, raw, sql } from './fragment.js';
import { isShownAsAny } from './shown-values.js';
import { bindText } from './stored-columns.js';

// The values inside a column: a key of a JSON document, and an item of a list.

/** The column type that stands for a key of each kind. Any other is text. */
const COLUMN_TYPES: Partial<Record<ValueType['kind'], ColumnMetadata['type']>> = {
  integer: 'double precision',
  float: 'double precision',
  decimal: 'decimal',
  boolean: 'boolean',
};

/** Turns a parsed value into the text that a document has for it. */
const AS_JSON_TEXT = {
  to: (value: unknown): unknown => {
    const json = value instanceof Date ? value.toISOString() : value;
    return typeof json === 'string' ? json : JSON.stringify(json);
  },
  from: (text: unknown): unknown => text,
};

const ITEM = 'rs_item';

const keyColumns = memoField<Map<string, Column>>();

/** Whether SQL can look into a column's JSON. Behind a transformer, it is not what clients see. */
export function holdsJson({ type, hasTransformer, dialect }: Column): boolean {
  return type === ANY_JSON && !hasTransformer && dialect.json !== undefined;
}

/** A key of a JSON column as a virtual column, if SQL can reach it. */
export function jsonKeyColumn(
  column: Column,
  keys: readonly string[],
  { kind }: ValueType,
): Column | undefined {
  if (!holdsJson(column) || !keys.every(isPlainJsonKey)) return undefined;
  const isJson = kind === 'list' || kind === 'json';
  const type = isJson ? column.dialect.json!.columnType : (COLUMN_TYPES[kind] ?? 'text');
  return cached(
    keyColumns(column, () => new Map<string, Column>()),
    JSON.stringify([kind, keys]),
    () =>
      derivedColumn(column, {
        type,
        query: (alias) => shownAt(column, alias, keys, kind),
        transformer: type === 'text' && kind !== 'text' ? AS_JSON_TEXT : undefined,
        isNullable: true,
      }),
  );
}

/** A key's value as a field of some kind shows it, although other code may have stored another type. */
function shownAt(
  column: Column,
  alias: string,
  keys: readonly string[],
  kind: ValueType['kind'],
): string {
  const { dialect } = column;
  const as = (form: JsonForm): string => dialect.json!.valueAt(column.of(alias).text, keys, form);
  switch (kind) {
    case 'boolean': {
      const isSingle = `SUBSTR(${dialect.asText(as('json'))}, 1, 1) NOT IN ('{', '[')`;
      return `CASE WHEN ${isSingle} THEN ${as('json')} NOT IN ('false', '0', '0.0', '"0"', '""') END`;
    }
    case 'float':
      return `CASE ${as('json')} WHEN 'true' THEN 1 WHEN 'false' THEN 0 WHEN '""' THEN 0 ELSE ${as('float')} END`;
    case 'integer':
      return as('float');
    case 'decimal':
    case 'instant':
      return as(kind);
    default:
      return as(kind === 'list' || kind === 'json' ? 'json' : 'text');
  }
}

/** Whether SQL can look for an item in a column. */
export function holdsItems(column: Column): boolean {
  const { type, metadata, hasTransformer, dialect } = column;
  if (type.kind !== 'list' || hasTransformer) return holdsJson(column);
  const isJoined = ['simple-array', 'set'].includes(String(metadata.type));
  return isJoined ? dialect.hasJoinedItem !== undefined : metadata.isArray;
}

/** Rows whose list has any of some items. */
export function hasAnyItem(column: Column, items: readonly unknown[]): Condition {
  const { dialect, metadata } = column;
  return (alias) => {
    const list = column.of(alias);
    if (holdsJson(column)) return or(items.map((item) => dialect.json!.hasItem(list, item)));
    if (!metadata.isArray)
      return or(items.map((item) => dialect.hasJoinedItem!(list, bindText(column, String(item)))));
    const one = derivedColumn(column, { isArray: false, query: () => ITEM });
    // `@>` can use an index, but needs a type whose `=` compares what is shown.
    if (!one.codec.comparable && !['float', 'instant'].includes(one.type.kind))
      return or(items.map((item) => sql`${list} @> ${bind(column.bind([item]))}`));
    const test = isShownAsAny(one, raw(ITEM), items);
    return sql`EXISTS (SELECT 1 FROM unnest(${list}) ${raw(ITEM)} WHERE ${test})`;
  };
}

function derivedColumn(column: Column, options: Partial<ColumnMetadata>): Column {
  const { metadata, index, tableName, dialect } = column;
  const derived = withOptions(metadata, { isVirtualProperty: true, isPrimary: false, ...options });
  return new Column(derived, index, tableName, metadata.entityMetadata.connection.driver, dialect);
}

import { toJson } from '../format.js';
import { canonicalJson, isNil, isObject, structuralIdentity } from '../objects.js';
import { invalid, Problem } from '../problem.js';
import { UploadedFile } from '../uploaded-file.js';
import type { ValueType } from '../value-type.js';
import { problemInText } from './text.js';

/** Any JSON at all. A field may narrow it by declaring a type. */
export const ANY_JSON: ValueType = {
  kind: 'json',
  label: 'JSON',
  parse: (input) => problemInJson(input) ?? input,
  show: toJson,
  identity: canonicalJson,
  schema: {},
  example: {},
};

function problemInJson(input: unknown): Problem | undefined {
  if (typeof input === 'string') return problemInText(input);
  if (typeof input === 'number') {
    const inexact =
      !Number.isFinite(input) || (Math.abs(input) > 2 ** 53 && Math.abs(input) < 1e21);
    return inexact ? invalid('expected a number small enough to be exact') : undefined;
  }
  if (input instanceof UploadedFile) return invalid('expected JSON, not a file');
  if (!Array.isArray(input) && !isObject(input)) return undefined;
  for (const [key, item] of Object.entries(input)) {
    if (key === '__proto__') return invalid('expected no key named __proto__');
    const problem = problemInJson(key) ?? problemInJson(item);
    if (problem) return problem;
  }
  return undefined;
}

/** How a list is kept in its column. */
interface ListStorage {
  /** The items are joined by commas, so none may hold one. */
  readonly commaSeparated?: boolean;
  /** Splits a list that the driver hands over as one text. */
  readonly split?: (text: string) => unknown[];
}

/** A list of one type. */
export function listType(item: ValueType, { commaSeparated, split }: ListStorage = {}): ValueType {
  const itemsOf = (value: unknown): unknown =>
    split && typeof value === 'string' ? split(value) : value;
  const isFlat = item.kind !== 'list' && item.kind !== 'json';
  /** Maps the items of a list, which in PostgreSQL may have more dimensions than it declares. */
  const mapItems = (list: unknown[], map: (value: unknown) => unknown): unknown[] =>
    list.map((value) =>
      isNil(value) ? null : isFlat && Array.isArray(value) ? mapItems(value, map) : map(value),
    );
  return {
    kind: 'list',
    label: `List of ${item.label}`,
    item,
    parse(input) {
      if (!Array.isArray(input)) return invalid('expected a list');
      const items: unknown[] = [];
      for (const [index, sent] of input.entries()) {
        const value = item.parse(sent);
        if (value instanceof Problem) return value.at(index);
        if (commaSeparated && (value === '' || String(value).includes(','))) {
          return invalid('expected text that is not empty and has no comma').at(index);
        }
        items.push(value);
      }
      return items;
    },
    show(value, culprit) {
      const list = itemsOf(value);
      if (!Array.isArray(list)) return toJson(list, culprit);
      return mapItems(list, (one) => (item.show ? item.show(one, culprit) : one));
    },
    identity(value) {
      const list = itemsOf(value);
      if (!Array.isArray(list)) return structuralIdentity(list);
      return JSON.stringify(mapItems(list, item.identity ?? structuralIdentity));
    },
    schema: { type: 'array', items: item.schema },
    example: [item.example],
    declaredAs: item.declaredAs && {
      number: item.declaredAs.number && listType(item.declaredAs.number, { split }),
      boolean: item.declaredAs.boolean && listType(item.declaredAs.boolean, { split }),
    },
  };
}

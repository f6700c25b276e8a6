import { randomBytes, randomUUID } from 'node:crypto';
import type { Column } from '../../db/schema/column.js';
import type { UniqueKey } from '../../db/schema/table.js';
import { Problem } from '../../values/problem.js';
import type { Draft } from './draft.js';

const DAY_MS = 86_400_000;

/** A changed column of a unique key in which a row can hold a temporary value. */
export function spareColumnOf(draft: Draft, key: UniqueKey): Column | undefined {
  const changed = draft.columnsToWrite().filter((column) => key.columns.includes(column));
  return (
    changed.find(({ metadata }) => metadata.isNullable) ??
    changed.find(
      (column) =>
        !column.hasTransformer &&
        !column.metadata.referencedColumn &&
        spareValues(column, draft.stored!.get(column), 1).length > 0,
    )
  );
}

/**
 * Lists of values that a column may hold for a moment, `count` or more to a list where its type
 * has that many. A check constraint may refuse some, so each list is a different guess.
 */
export function spareValues(
  { type, metadata }: Column,
  current: unknown,
  count: number,
): unknown[][] {
  const many = <T>(make: (step: number) => T): T[] =>
    Array.from({ length: count }, (_, index) => make(index + 1));
  const around = <T>(make: (step: number) => T): T[][] => [many(make), many((step) => make(-step))];
  const lists = ((): unknown[][] => {
    switch (type.kind) {
      case 'integer':
        return [many((step) => type.max + 1 - step), ...around((step) => Number(current) + step)];
      case 'bigint':
        return around((step) => String(BigInt(current as string) + BigInt(step)));
      case 'decimal':
      case 'float':
        return around((step) => Math.trunc(Number(current)) + step);
      case 'text': {
        const length = Math.min(String(current).length || 1, type.maxLength ?? Infinity);
        const letters = many((step) => lettersOf(step - 1).padStart(length, 'a'));
        const random = many(() => randomBytes(8).toString('hex').slice(0, type.maxLength));
        return [random, letters, letters.map((text) => text.toUpperCase())];
      }
      case 'uuid':
        return [many(() => randomUUID())];
      case 'enum':
        return [[...type.choices]];
      case 'instant':
        return around((step) => new Date(Number(current) + step * DAY_MS));
      case 'date':
        return around((step) =>
          new Date(Date.parse(String(current)) + step * DAY_MS).toJSON()?.slice(0, 10),
        );
      case 'time':
        return [many((step) => new Date(DAY_MS - step * 1000).toISOString().slice(11, 19))];
      default:
        return [];
    }
  })();
  const valid = lists.map((list) =>
    list.map(type.parse).filter((value) => !(value instanceof Problem)),
  );
  return metadata.isNullable ? [many(() => null), ...valid] : valid;
}

/** 0, 1, … as a, b, …, z, ba. */
function lettersOf(number: number): string {
  return (
    (number >= 26 ? lettersOf(Math.floor(number / 26)) : '') +
    String.fromCharCode(97 + (number % 26))
  );
}

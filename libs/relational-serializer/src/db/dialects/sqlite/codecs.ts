import { keepMicroseconds, withMicroseconds } from '../../../values/microseconds.js';
import { noteOf, noteOn } from '../../../values/objects.js';
import { exactInstantType, instantType } from '../../../values/types/times.js';
import {
  named,
  type Codec,
  type CodecContext,
  type CodecTable,
  type Rounding,
} from '../../codecs/codec.js';
import { bigint, COMMON_TYPES, decimal, integer, json, text, uuid } from '../../codecs/common.js';

/** Notes the text that a key was read from. SQLite compares instants as text, in whatever format. */
const STORED_TEXT = Symbol('stored text');

function instant({ column, isKey, prepare, hydrate }: CodecContext): Codec {
  const limits = { fractionDigits: column.precision ?? undefined };
  // SQLite's own clock writes no fraction of a second, and TypeORM always writes one.
  const spellings = (bound: unknown): unknown[] =>
    String(bound).endsWith('.000') ? [String(bound).slice(0, -4), bound] : [bound];
  if (!isKey) return { type: instantType(limits), spellings };
  return {
    type: exactInstantType(limits),
    spellings,
    read(stored) {
      if (typeof stored !== 'string') return stored;
      // TypeORM takes a time for UTC only if it has three decimal places or none.
      const cut = stored.replace(/\.(\d+)/, (_, digits: string) => `.${`${digits}00`.slice(0, 3)}`);
      return noteOn(keepMicroseconds(hydrate(cut) as Date, stored), STORED_TEXT, stored);
    },
    bind: (value) =>
      value instanceof Date
        ? (noteOf<string>(value, STORED_TEXT) ?? withMicroseconds(String(prepare(value)), value))
        : prepare(value),
  };
}

/** Arithmetic in SQL leaves noise in a decimal, which a response does not show. */
function withoutNoise({ column: { precision, scale: declared } }: CodecContext): Rounding {
  const scale = declared ?? (typeof precision === 'number' ? 0 : undefined);
  const format = scale === undefined ? '%.15g' : `%.${scale}f`;
  return {
    margin: (size) => size * 2e-14 + (scale === undefined ? 0 : 10 ** -scale),
    shown: (expression) => `CAST(printf('${format}', ${expression}) AS NUMERIC)`,
  };
}

function numberIfExact(digits: unknown): unknown {
  return Number.isSafeInteger(Number(digits)) ? Number(digits) : digits;
}

/** A sum past 64 bits is an error in SQLite, so the high and the low bits are added apart. */
const SUM_IN_HALVES: Codec['wideSum'] = {
  select: (operand) => `SUM(${operand} >> 32) || ' ' || SUM(${operand} - (${operand} >> 32 << 32))`,
  read(selected) {
    const [high, low] = String(selected).split(' ');
    // SQLite lets a column of integers hold a fraction.
    if (!/^-?\d+$/.test(low)) return String(Number(high) * 2 ** 32 + Number(low));
    return String((BigInt(high) << 32n) + BigInt(low));
  },
};

/** The codecs of SQLite. */
export const SQLITE_CODECS: CodecTable = {
  // SQLite's own clock writes no fraction of a second, and TypeORM always writes one.
  asShown: {
    instant: (expression) =>
      `CASE length(${expression}) WHEN 19 THEN ${expression} || '.000' ELSE ${expression} END`,
  },
  types: {
    ...COMMON_TYPES,
    int2: integer(16),
    ...named(['bigint', 'int8', 'unsigned big int'], (context) => ({
      ...bigint(context),
      // The drivers would round a large one. TypeORM gives a number, so a small one stays that.
      select: (expression) => `CAST(${expression} AS TEXT)`,
      read: numberIfExact,
      asLoaded: numberIfExact,
      wideSum: SUM_IN_HALVES,
    })),
    ...named(['decimal', 'numeric'], (context) => {
      const { scale } = context.column;
      return {
        // SQLite keeps a decimal as a float.
        ...decimal(context, { significantDigits: 15 }),
        asLoaded: Number,
        rounding: context.isKey ? undefined : withoutNoise(context),
        searchable: scale ? (expression) => `printf('%.${scale}f', ${expression})` : undefined,
      };
    }),
    ...named(['varying character', 'native character'], text),
    uuid: () => ({ ...uuid(), canHold: undefined }),
    datetime: instant,
    jsonb: () => ({
      ...json(),
      slot: (placeholder) => `jsonb(${placeholder})`,
      select: (expression) => `json(${expression})`,
    }),
  },
};

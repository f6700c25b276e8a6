import { writtenValue, type Field } from '../../../plan/model/plan.js';
import type { Check } from '../../../plan/model/validation-rules.js';
import { digitsOf } from '../../../values/types/parse-numbers.js';

type Judge = (value: unknown) => unknown;

/** The rules that take nothing but numbers. */
const NUMBER_RULES = [
  'min',
  'max',
  'isPositive',
  'isNegative',
  'isNumber',
  'isInt',
  'isDivisibleBy',
];

/** Whether a field's values are decimals or bigints, which are shown and sent as text. */
export function holdsExactNumbers(field: Field): boolean {
  const type = writtenValue(field)?.type;
  const kind = type?.kind === 'list' ? type.item.kind : type?.kind;
  return kind === 'decimal' || kind === 'bigint';
}

/** Makes a rule about numbers judge the text of one as that number, so that `@Min(0)` takes `"9.99"`. */
export function asNumberRule({ code, metadata }: Check, judge: Judge): Judge {
  if (!NUMBER_RULES.includes(code)) return judge;
  return (value) => {
    if (typeof value !== 'string' || !digitsOf(value)) return judge(value);
    const number = Number(value);
    if (compare(value, number) === 0) return judge(number);
    // The nearest float may be on the other side of a bound.
    const [bound] = (metadata.constraints ?? []) as unknown[];
    if (code === 'min') return compare(value, bound) >= 0;
    if (code === 'max') return compare(value, bound) <= 0;
    if (code === 'isInt') return digitsOf(value)!.fraction === '';
    if (code === 'isPositive') return compare(value, 0) > 0;
    if (code === 'isNegative') return compare(value, 0) < 0;
    if (code !== 'isNumber') return false;
    const { maxDecimalPlaces = Infinity } = (bound ?? {}) as { maxDecimalPlaces?: number };
    return digitsOf(value)!.fraction.length <= maxDecimalPlaces;
  };
}

/** The sign of the difference between two numbers, digit by digit. */
function compare(text: string, other: unknown): number {
  const [a, b] = [digitsOf(text)!, digitsOf(other)];
  if (!b) return Number(text) - Number(other);
  const scale = Math.max(a.fraction.length, b.fraction.length);
  const [x, y] = [a, b].map(({ sign, whole, fraction }) =>
    BigInt(`${sign}0${whole}${fraction.padEnd(scale, '0')}`),
  );
  return x === y ? 0 : x > y ? 1 : -1;
}

import type { AggregateContent } from '../../plan/model/plan.js';
import type { Related } from './apart.js';

// A count or a sum over rows that the response shows anyway is worked out from those rows. The
// database would have to find them all a second time.

const PLAIN_NUMBER = /^-?\d+(\.\d+)?$/;

/** Whether an aggregate comes out of fetched rows exactly as it would out of the database. */
export function isExactFromRows({ fn, column }: AggregateContent): boolean {
  if (fn === 'count') return !column;
  return (
    fn === 'sum' && column!.showsDigits && Boolean(column!.codec.selectsText) && !column!.isDerived
  );
}

/** The aggregate over each parent's rows. */
export function addUp({ column }: AggregateContent, { rows, of }: Related): unknown[] {
  if (!column) return of.map(({ length }) => length);
  const records = rows.records!;
  return of.map((indexes) => {
    const numbers = indexes.map((at) => records[at][column.alias] as string | null);
    return sumOfShort(numbers) ?? sumOf(numbers);
  });
}

/** The sum of numbers of one scale, if a float holds each step of it exactly. That saves making bigints. */
function sumOfShort(numbers: readonly (string | null)[]): string | undefined {
  let [sum, scale] = [0, -1];
  for (const text of numbers) {
    if (text === null) continue;
    let [digits, places] = [0, 0];
    for (let at = text[0] === '-' ? 1 : 0; at < text.length; at++) {
      const digit = text.charCodeAt(at) - 48;
      if (digit >= 0 && digit <= 9) digits = digits * 10 + digit;
      else if (text[at] === '.') places = text.length - at - 1;
      else return undefined;
    }
    sum += text[0] === '-' ? -digits : digits;
    const isExact = Number.isSafeInteger(digits) && Number.isSafeInteger(sum);
    if (!isExact || (scale >= 0 && places !== scale)) return undefined;
    scale = places;
  }
  return withPoint(sum, Math.max(scale, 0));
}

function sumOf(numbers: readonly (string | null)[]): string {
  let [sum, scale, unbounded] = [0n, 0, 0];
  for (const text of numbers) {
    if (text === null) continue;
    // NaN and the infinities add up as floats do.
    if (!PLAIN_NUMBER.test(text)) {
      unbounded += Number(text);
      continue;
    }
    const point = text.indexOf('.');
    const places = point < 0 ? 0 : text.length - point - 1;
    let digits = BigInt(point < 0 ? text : text.slice(0, point) + text.slice(point + 1));
    if (places > scale) [sum, scale] = [sum * 10n ** BigInt(places - scale), places];
    else if (places < scale) digits *= 10n ** BigInt(scale - places);
    sum += digits;
  }
  return unbounded === 0 ? withPoint(sum, scale) : String(unbounded);
}

/** A whole number as a decimal with so many of its digits behind the point. */
function withPoint(sum: number | bigint, scale: number): string {
  const digits = String(sum < 0 ? -sum : sum).padStart(scale + 1, '0');
  const whole = digits.length - scale;
  return `${sum < 0 ? '-' : ''}${digits.slice(0, whole)}${scale > 0 ? '.' : ''}${digits.slice(whole)}`;
}

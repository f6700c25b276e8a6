import { noteOf, noteOn } from './objects.js';

/** A `Date` ends at milliseconds. This notes the three digits that follow, where there are any. */
const EXTRA_DIGITS = Symbol('microseconds');

/** Remembers the microseconds of a date, taken from the text that it was read from. */
export function keepMicroseconds(date: Date, text: string): Date {
  const digits = /:\d\d\.\d{3}(\d{1,3})/.exec(text)?.[1].padEnd(3, '0');
  return digits && digits !== '000' ? noteOn(date, EXTRA_DIGITS, digits) : date;
}

/** Adds a date's microseconds to a text of it that ends its seconds with milliseconds. */
export function withMicroseconds(text: string, date: Date): string {
  const digits = noteOf<string>(date, EXTRA_DIGITS);
  return digits ? text.replace(/:\d\d\.\d{3}/, `$&${digits}`) : text;
}

/** Whether a date has more digits than a `Date` holds. */
export function hasMicroseconds(date: Date): boolean {
  return EXTRA_DIGITS in date;
}

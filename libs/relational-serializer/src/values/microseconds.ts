/** A `Date` ends at milliseconds. These are the three digits that follow, where there are any. */
const extraDigits = new WeakMap<Date, string>();

/** Remembers the microseconds of a date, taken from the text that it was read from. */
export function keepMicroseconds(date: Date, text: string): Date {
  const digits = /:\d\d\.\d{3}(\d{1,3})/.exec(text)?.[1].padEnd(3, '0');
  if (digits && digits !== '000') extraDigits.set(date, digits);
  return date;
}

/** Adds a date's microseconds to a text of it that ends its seconds with milliseconds. */
export function withMicroseconds(text: string, date: Date): string {
  const digits = extraDigits.get(date);
  return digits ? text.replace(/:\d\d\.\d{3}/, `$&${digits}`) : text;
}

/** Whether a date has more digits than a `Date` holds. */
export function hasMicroseconds(date: Date): boolean {
  return extraDigits.has(date);
}

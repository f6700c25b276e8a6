import { toJson } from '../format.js';
import { hasMicroseconds, keepMicroseconds, withMicroseconds } from '../microseconds.js';
import type { ValueType } from '../value-type.js';
import { parseDate, parseInstant, parseTime, type InstantLimits } from './parse-times.js';

/** A calendar date. TypeORM reads a `Date` by the local calendar, unless the column says `utc`. */
export function dateType(utc = false): ValueType {
  const show = (value: unknown): unknown => {
    if (!(value instanceof Date)) return value;
    const offset = utc ? 0 : value.getTimezoneOffset() * 60_000;
    return new Date(value.getTime() - offset).toISOString().slice(0, 10);
  };
  return {
    kind: 'date',
    label: 'Date',
    parse: parseDate,
    show,
    identity: (value) => String(show(value)),
    schema: { type: 'string', format: 'date' },
    example: '2027-03-01',
  };
}

/** A time of day, or with `maxHours` a length of time. */
export function timeType(fractionDigits?: number, maxHours?: number): ValueType {
  const show = (value: unknown): string => String(value).replace(/(\.\d*[1-9])0+$|\.0+$/, '$1');
  return {
    kind: 'time',
    label: 'Time',
    parse: (input) => parseTime(input, fractionDigits, maxHours),
    show,
    identity: show,
    // The `time` format demands a zone, which a time of day does not have.
    schema: {
      type: 'string',
      pattern: `^${maxHours ? '-?\\d{1,3}' : '\\d{1,2}'}:\\d{2}(:\\d{2}(\\.\\d+)?)?$`,
      example: '09:30:00',
    },
    example: '09:30:00',
  };
}

/** A moment in time, to the millisecond. */
export function instantType(limits: InstantLimits = {}): ValueType {
  return {
    kind: 'instant',
    label: 'Instant',
    parse: (input) => parseInstant(input, limits),
    show: toJson,
    schema: { type: 'string', format: 'date-time' },
    example: '2027-03-01T09:30:00.000Z',
  };
}

/** An instant that is a key. It keeps its microseconds, without which it would name no row. */
export function exactInstantType(limits: InstantLimits): ValueType {
  const { fractionDigits = 6 } = limits;
  const isExact = (value: unknown): value is Date =>
    value instanceof Date && hasMicroseconds(value);
  const textOf = (date: Date): string => withMicroseconds(date.toISOString(), date);
  return {
    ...instantType(limits),
    parse(input) {
      const date = parseInstant(input, limits);
      if (!(date instanceof Date) || fractionDigits <= 3) return date;
      const text = isExact(input) ? textOf(input) : String(input);
      return keepMicroseconds(
        date,
        text.replace(new RegExp(`(\\.\\d{${fractionDigits}})\\d+`), '$1'),
      );
    },
    show: (value, culprit) => (isExact(value) ? textOf(value) : toJson(value, culprit)),
    identity: (value) =>
      isExact(value) ? textOf(value) : new Date(value as Date | string).getTime(),
  };
}

import { invalid, outOfRange, Problem } from '../problem.js';

const DATE = /^(\d{4})-(\d{1,2})-(\d{1,2})$/;
const TIME = /^(-?)(\d{1,3}):(\d{2})(?::(\d{2})(?:\.(\d{1,9}))?)?$/;
const INSTANT = /^([\d-]{8,10})(?:[T ]([\d:.]{4,18}) ?(?:Z|([+-])(\d{2})(?::?(\d{2}))?)?)?$/i;
/** Drivers read years below 100 as the 1900s, and MySQL promises nothing before 1000. */
const FIRST_INSTANT = Date.UTC(1000, 0, 2);
const LAST_INSTANT = Date.UTC(9999, 11, 31);

const pad = (digits: string): string => digits.padStart(2, '0');
const textOf = (input: unknown): string => (typeof input === 'string' ? input.trim() : '');

/** Reads a calendar date as `YYYY-MM-DD`. */
export function parseDate(input: unknown): string | Problem {
  const isDate = input instanceof Date && !Number.isNaN(input.getTime());
  const match = DATE.exec(isDate ? input.toISOString().slice(0, 10) : textOf(input));
  const text = match && `${match[1]}-${pad(match[2])}-${pad(match[3])}`;
  if (!text || new Date(text).toJSON()?.slice(0, 10) !== text) {
    return invalid('expected a real date as YYYY-MM-DD');
  }
  return text < '1000' ? outOfRange('expected a year from 1000 on', { min: '1000-01-01' }) : text;
}

/**
 * Reads a time as `HH:MM:SS`, cut to the fraction of a second that the column keeps. With
 * `maxHours` it may be a length of time, which needs its seconds: `36:00` might mean minutes.
 */
export function parseTime(input: unknown, fractionDigits = 6, maxHours?: number): string | Problem {
  const [, sign, hours = '', minutes, given, fraction = ''] = TIME.exec(textOf(input)) ?? [];
  const seconds = given ?? '00';
  const isTimeOfDay = !sign && hours.length < 3 && Number(hours) <= 23;
  const isLength = maxHours !== undefined && given !== undefined && Number(hours) <= maxHours;
  if (!hours || !(isTimeOfDay || isLength) || Number(minutes) > 59 || Number(seconds) > 59) {
    const lengths = maxHours ? `, or up to ${maxHours} hours as HH:MM:SS` : '';
    return invalid(`expected a time as HH:MM or HH:MM:SS${lengths}`);
  }
  const kept = fraction.slice(0, fractionDigits).replace(/0+$/, '');
  const time = `${pad(String(Number(hours)))}:${minutes}:${seconds}${kept && `.${kept}`}`;
  return time === '00:00:00' ? time : sign + time;
}

/** The range of a column of instants, in milliseconds, and the fraction of a second that it keeps. */
export interface InstantLimits {
  min?: number;
  max?: number;
  fractionDigits?: number;
  /** Whether the column has no zone, and the driver reads it in that of the process. */
  isLocal?: () => boolean;
}

/** Reads an instant. One with no zone is in UTC. */
export function parseInstant(input: unknown, type: InstantLimits): Date | Problem {
  const time = input instanceof Date ? input.getTime() : millisecondsOf(textOf(input));
  if (Number.isNaN(time)) return invalid('expected an instant such as 2027-03-01T09:30:00Z');
  const { min = FIRST_INSTANT, max = LAST_INSTANT, fractionDigits = 3 } = type;
  if (time < min || time > max) {
    const [from, to] = [min, max].map((end) => new Date(end).toISOString());
    return outOfRange(`expected an instant from ${from} to ${to}`, { min: from, max: to });
  }
  if (type.isLocal && isRepeatedLocalTime(time) && type.isLocal())
    return outOfRange(
      'is in the hour that repeats when the clocks go back, which this column cannot tell from the one before',
    );
  const step = 10 ** Math.max(3 - fractionDigits, 0);
  return new Date(Math.floor(time / step) * step);
}

/** Whether the process's clock has shown the same time before. */
function isRepeatedLocalTime(time: number): boolean {
  const date = new Date(time);
  return date.setHours(date.getHours()) !== time;
}

function millisecondsOf(text: string): number {
  const [, day, clock = '0:00', sign = '+', hours = '00', minutes = '00'] =
    INSTANT.exec(text) ?? [];
  const date = parseDate(day);
  const time = parseTime(clock, 3);
  if (date instanceof Problem || time instanceof Problem) return NaN;
  return Date.parse(`${date}T${time}${sign}${hours}:${minutes}`);
}

import { cached } from './objects.js';
import { invalid, type Problem } from './problem.js';

const DAY_MS = 86_400_000;

/** The lengths of time that a total can be grouped by. */
export const PERIODS = ['day', 'week', 'month', 'quarter', 'year'] as const;

/** One of those. */
export type Period = (typeof PERIODS)[number];

const zones = new Map<string, TimeZone>();

/** The calendar of one time zone. A day is written as `YYYY-MM-DD`. */
export class TimeZone {
  private constructor(private readonly format: Intl.DateTimeFormat) {}

  /** The zone with a name such as `Europe/Berlin`. */
  static named(name: string): TimeZone | Problem {
    try {
      return cached(
        zones,
        name.toLowerCase(),
        () =>
          new TimeZone(
            new Intl.DateTimeFormat('en', { timeZone: name, timeZoneName: 'longOffset' }),
          ),
      );
    } catch {
      return invalid('expected a time zone such as Europe/Berlin');
    }
  }

  /** The first instant of a day. Where the clocks skip midnight, that is the moment when they do. */
  startOf(day: string): Date {
    const midnight = Date.parse(day);
    const starts = [-DAY_MS, DAY_MS]
      .map((step) => midnight - this.offsetAt(midnight + step))
      .filter(
        (start, _, [other, next]) => other === next || start + this.offsetAt(start) >= midnight,
      );
    return new Date(Math.min(...starts));
  }

  private offsetAt(time: number): number {
    const [, sign, hours = 0, minutes = 0, seconds = 0] =
      /GMT(?:(\D)(\d+):(\d+)(?::(\d+))?)?/.exec(this.format.format(time)) ?? [];
    return (
      (sign === '+' ? 1000 : -1000) *
      (3600 * Number(hours) + 60 * Number(minutes) + Number(seconds))
    );
  }
}

/** The day that comes some days after another. It stops at the last one that a database has. */
export function addDays(day: string, days: number): string {
  return new Date(Math.min(Date.parse(day) + days * DAY_MS, Date.UTC(9999, 11, 31)))
    .toISOString()
    .slice(0, 10);
}

/** The first day of the period that a day is in. A week starts on Monday. */
export function firstDayOf(period: Period, day: string): string {
  if (period === 'day') return day;
  if (period === 'week') return addDays(day, -((new Date(day).getUTCDay() + 6) % 7));
  const month = Number(day.slice(5, 7)) - 1;
  const first = month - (month % { month: 1, quarter: 3, year: 12 }[period]);
  return `${day.slice(0, 5)}${String(first + 1).padStart(2, '0')}-01`;
}

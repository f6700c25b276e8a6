import { Budget } from '../db/budget.js';
import type { Session } from '../db/session.js';
import { validationError } from '../errors.js';
import { weightOf } from '../values/weight.js';

/** Each path takes some kilobytes while it loads, and a DTO that leads back to itself twice has four times as many with each level. */
const MAX_PATHS = 50_000;

/** A response would hold more than its limit. */
export class ResponseTooLarge extends Error {
  constructor(
    readonly max: number,
    readonly unit: 'objects' | 'bytes',
  ) {
    super(`the response would hold more than ${max} ${unit}`);
  }
}

/** The budget of what a response fetches and shows. */
export function responseBytes(max: number): Budget {
  return new Budget(max, () => new ResponseTooLarge(max, 'bytes'));
}

/**
 * Counts the objects of a response while its rows load. A row is loaded once however often it is
 * shown, so the count is known long before the objects would take memory.
 */
export class ObjectCount {
  private unweighed?: boolean;
  private constructor(
    /** How much more the response may hold. Every level shares it. */
    private readonly room: { readonly objects: Budget; readonly bytes: Budget; paths: number },
    /** How often each row of this level is shown. */
    private readonly times: readonly number[],
    /** Whether its rows were weighed when they were selected. */
    private readonly isWeighed = true,
  ) {}

  /** Starts a count at the rows that a handler returned. */
  static of(rows: number, max: number, bytes: Budget, isWeighed: boolean): ObjectCount {
    const objects = new Budget(max, () => new ResponseTooLarge(max, 'objects'));
    return new ObjectCount(
      { objects, bytes, paths: MAX_PATHS },
      new Array<number>(rows).fill(1),
      isWeighed,
    );
  }

  /** Counts one object for each time that a row of this level is shown. */
  add(): void {
    this.room.objects.take(this.times.reduce((sum, times) => sum + times, 0));
  }

  /** Whether the response holds more of this level's values than has been weighed. */
  get hasUnweighed(): boolean {
    return (this.unweighed ??= !this.isWeighed || this.times.some((times) => times > 1));
  }

  /** Weighs one value of each row, for each further time that the row is shown. */
  addValues(valueAt: (index: number) => unknown): void {
    let bytes = 0;
    this.times.forEach((times, index) => {
      const more = times - Number(this.isWeighed);
      if (more > 0) bytes += more * weightOf(valueAt(index));
    });
    this.room.bytes.take(bytes);
  }

  /** Counts one way through the relations that leads to objects. */
  addPath(): void {
    if (--this.room.paths >= 0) return;
    const message = `the response would nest objects along more than ${MAX_PATHS} paths; ask for fewer fields`;
    throw validationError([], 'limit_exceeded', message, { max: MAX_PATHS });
  }

  /** The count for some of this level's rows. */
  subset(indexes: readonly number[]): ObjectCount {
    return new ObjectCount(
      this.room,
      indexes.map((index) => this.times[index]),
      this.isWeighed,
    );
  }

  /** The count for the rows under this level's. `of` has the indexes of each parent's rows. */
  below(of: readonly (readonly number[] | null)[], rows: number): ObjectCount {
    // Parents with the same key share one list, which is then walked once.
    const lists = new Map<readonly number[], number>();
    const times = new Array<number>(rows).fill(0);
    of.forEach((list, parent) => {
      if (list?.length === 1) times[list[0]] += this.times[parent];
      else if (list) lists.set(list, (lists.get(list) ?? 0) + this.times[parent]);
    });
    lists.forEach((shown, list) => list.forEach((index) => (times[index] += shown)));
    return new ObjectCount(this.room, times);
  }

  /** A session that selects no more rows than the response has room for. */
  bounding(session: Session): Session {
    const { left, exceeded } = this.room.objects;
    return session.with({ rows: new Budget(left, exceeded) });
  }
}

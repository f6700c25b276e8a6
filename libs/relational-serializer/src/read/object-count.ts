import { RowBudget } from '../db/row-budget.js';
import type { Session } from '../db/session.js';
import { validationError } from '../errors.js';

/** Each path takes some kilobytes while it loads, and a DTO that leads back to itself twice has four times as many with each level. */
const MAX_PATHS = 50_000;

/** A response would hold more objects than its limit. */
export class TooManyObjects extends Error {}

/**
 * Counts the objects of a response while its rows load. A row is loaded once however often it is
 * shown, so the count is known long before the objects would take memory.
 */
export class ObjectCount {
  private constructor(
    /** How many more objects the response may hold. Every level shares it. */
    private readonly room: { left: number; paths: number },
    /** How often each row of this level is shown. */
    private readonly times: readonly number[],
  ) {}

  /** Starts a count at the rows that a handler returned. */
  static of(rows: number, limit: number): ObjectCount {
    return new ObjectCount({ left: limit, paths: MAX_PATHS }, new Array<number>(rows).fill(1));
  }

  /** Counts one object for each time that a row of this level is shown. */
  add(): void {
    this.room.left -= this.times.reduce((sum, times) => sum + times, 0);
    if (this.room.left < 0) throw new TooManyObjects();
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
    return session.with(new RowBudget(this.room.left, () => new TooManyObjects()));
  }
}

import type { Awaitable } from '../../values/awaitable.js';
import type { RivalDetection } from '../dialects/dialect.js';
import type { Table } from '../schema/table.js';
import type { Session } from '../session.js';
import type { WriteTransaction } from './write-transaction.js';

/** A transaction in which even a locking read misses the rows that others have added since it began. */
export class Snapshot {
  private constructor(
    private readonly session: Session,
    private readonly rivals: RivalDetection,
    private readonly ownIds: Set<unknown>,
  ) {}

  /** The snapshot that a write reads from, if it does. */
  static of(session: Session): Awaitable<Snapshot | undefined> {
    const { rivals } = session.schema.dialect;
    const transaction = session.transaction as WriteTransaction | undefined;
    if (!rivals || !transaction) return undefined;
    const at = (isolation: unknown): Snapshot | undefined =>
      /^READ /i.test(isolation as string)
        ? undefined
        : new Snapshot(session, rivals, transaction.lockerIds);
    if (transaction.isolation) return at(transaction.isolation);
    return session
      .select({ text: rivals.isolationQuery, values: [] })
      .then(([{ isolation }]) => at(isolation));
  }

  /** An expression for the locking select of a table, whose values `hasRival` takes. */
  async lastLocker(table: Table, alias: string): Promise<string | undefined> {
    const found = await this.session.select(this.rivals.canTell(table.name));
    return found.length > 0 ? this.rivals.lastLocker(alias) : undefined;
  }

  /** Whether a write that the snapshot lacks may have held rows that have just been locked. */
  async hasRival(lockers: readonly unknown[]): Promise<boolean> {
    const others = lockers.filter((id) => id !== null && !this.ownIds.has(id));
    const [{ own, hasRival }] = await this.session.select(this.rivals.rivalAmong(others));
    if (!hasRival) this.ownIds.add(own);
    return hasRival === true;
  }
}

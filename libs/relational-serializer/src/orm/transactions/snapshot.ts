import { cached } from '../../values/objects.js';
import type { Table } from '../schema/table.js';
import type { Session } from '../session.js';
import type { WriteTransaction } from './transactions.js';

const snapshots = new WeakMap<object, Snapshot>();

/** A transaction in which even a locking read misses the rows that others have added since it began. */
export class Snapshot {
  /** The ids under which its own writes have locked rows, which are no rivals once rolled back. */
  private readonly ownIds = new Set<unknown>();

  /** The snapshot that a write reads from, if it does. */
  static async of(session: Session): Promise<Snapshot | undefined> {
    const { rivals } = session.schema.dialect;
    const transaction = session.transaction as WriteTransaction | undefined;
    if (!rivals || !transaction) return undefined;
    const known = snapshots.get(transaction.connection);
    if (known) return known;
    const isolation =
      transaction.isolation ??
      (await session.select({ text: rivals.isolationQuery, values: [] }))[0].isolation;
    if (/^READ /i.test(isolation as string)) return undefined;
    return cached(snapshots, transaction.connection, () => new Snapshot());
  }

  /** An expression for the locking select of a table, whose values `hasRival` takes. */
  async lastLocker(session: Session, table: Table, alias: string): Promise<string | undefined> {
    const rivals = session.schema.dialect.rivals!;
    const found = await session.select(rivals.canTell(table.name));
    return found.length > 0 ? rivals.lastLocker(alias) : undefined;
  }

  /** Whether a write that the snapshot lacks may have held rows that have just been locked. */
  async hasRival(session: Session, lockers: readonly unknown[]): Promise<boolean> {
    const others = lockers.filter((id) => id !== null && !this.ownIds.has(id));
    const [{ own, hasRival }] = await session.select(
      session.schema.dialect.rivals!.rivalAmong(others),
    );
    if (!hasRival) this.ownIds.add(own);
    return hasRival === true;
  }
}

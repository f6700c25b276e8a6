import type { AnyObject } from '../../values/objects.js';
import type { Table } from '../schema/table.js';
import type { Session } from '../session.js';
import { raw, sql, type Sql } from '../sql/fragment.js';

/** Whether policies decide which rows of a table this connection's role may write. */
export async function hasRowSecurity(session: Session, table: Table): Promise<boolean> {
  const query = session.schema.dialect.rowSecurityQuery?.(table.name);
  return query !== undefined && (await session.select(query))[0].isActive === true;
}

/**
 * Runs a select of a table's rows, and locks them. A policy hides the rows that the role may not
 * update from a lock, so those are then read without one. A write has to know of them to refuse.
 */
export async function selectAndLock(
  session: Session,
  table: Table,
  select: Sql,
  alias: string,
): Promise<AnyObject[]> {
  const { dialect } = session.schema;
  const locking = sql`${select}${raw(dialect.lock(alias))}`;
  const test = raw(dialect.lockMayHideRows!(table.name));
  const records = await session.select(
    sql`SELECT l.*, s.hides FROM (${locking}) l RIGHT JOIN (SELECT ${test} AS hides) s ON true`,
  );
  const [{ hides, ...first }] = records;
  if (hides) return session.select(select);
  // With no rows, the join gives one of nulls. A real one has a key.
  return Object.values(first).every((value) => value === null) ? [] : records;
}

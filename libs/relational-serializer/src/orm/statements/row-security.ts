import type { Table } from '../schema/table.js';
import type { Session } from '../session.js';

/** Whether policies decide which rows of a table this connection's role may write. */
export async function hasRowSecurity(session: Session, table: Table): Promise<boolean> {
  const query = session.schema.dialect.rowSecurityQuery?.(table.name);
  return query !== undefined && (await session.select(query))[0].isActive === true;
}

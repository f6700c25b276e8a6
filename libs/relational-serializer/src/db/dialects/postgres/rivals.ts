import { bind, sql } from '../../sql/fragment.js';
import type { RivalDetection } from '../dialect.js';

const SNAPSHOT = 'txid_current_snapshot()';

/** A 32-bit transaction id as the nearest 64-bit one, which the `txid_` functions take. */
function widened(id: string): string {
  const near = `txid_snapshot_xmax(${SNAPSHOT})`;
  return `(${near} + ((${id}::text::bigint - ${near} + 2147483648) & 4294967295) - 2147483648)`;
}

/** PostgreSQL leaves the id of the transaction that last locked a row in the row's `xmax`. */
export const postgresRivals: RivalDetection = {
  isolationQuery: "SELECT current_setting('transaction_isolation') AS isolation",
  canTell: (tableName) =>
    sql`SELECT 1 FROM pg_class WHERE oid = to_regclass(${bind(tableName)})
      AND relkind IN ('r', 'p') AND has_table_privilege(oid, 'SELECT')`,
  lastLocker(alias) {
    const id = widened(`${alias}.xmax`);
    // A snapshot does not list savepoints' ids, so one that is still open has to be asked about.
    return `CASE WHEN ${alias}.xmax::text = '0' OR ${id} < txid_snapshot_xmin(${SNAPSHOT}) THEN NULL
      WHEN NOT txid_visible_in_snapshot(${id}, ${SNAPSHOT}) THEN ${id}
      WHEN txid_status(${id}) = 'in progress' THEN ${id} END`;
  },
  // A locker that rolled back has overwritten the id before it, which may be any that committed.
  rivalAmong: (lockers) => ({
    text: `SELECT own, EXISTS (SELECT 1 FROM unnest(${bind(lockers).text}::bigint[]) locker WHERE
      CASE (CASE WHEN locker < own THEN txid_status(locker) END)
        WHEN 'committed' THEN true
        WHEN 'aborted' THEN EXISTS (SELECT 1 FROM (
          SELECT txid_snapshot_xip(${SNAPSHOT}) AS id
          UNION ALL SELECT generate_series(txid_snapshot_xmax(${SNAPSHOT}), own)
        ) since WHERE txid_status(id) = 'committed')
      END) AS "hasRival"
      FROM (SELECT max(${widened('transactionid')}) AS own FROM pg_locks
        WHERE pid = pg_backend_pid() AND locktype = 'transactionid') mine`,
    values: [lockers],
  }),
};

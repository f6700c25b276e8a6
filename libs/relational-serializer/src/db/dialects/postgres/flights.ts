import { bind, joinSql, raw, sql } from '../../sql/fragment.js';
import type { DriverError, Flights } from '../dialect.js';
import { valueNames } from '../portable.js';

const MARK = 'serializer check: ';
/** A result has other columns, or a parameter's old type no longer fits. */
const STALE = ['0A000', '42883', '42804', '42846', '42725'];
/** The kinds whose values the library has checked in full, so that no error has to name one of many. */
const LISTED_KINDS = [
  'text',
  'uuid',
  'integer',
  'bigint',
  'decimal',
  'float',
  'boolean',
  'enum',
  'instant',
  'date',
  'json',
];

/** The index of the parameter that the server could not read. A type's parser may fail with any code. */
export function refusedParameterOf({ where = '' }: DriverError): number | undefined {
  const number = /(?:^|\n)[^\n"$]*[Pp]ortal[^\n"$]*\$(\d+)(?: = '.*')?$/s.exec(where)?.[1];
  return number ? Number(number) - 1 : undefined;
}

/** A table's name as a constant. */
export function regclassOf(tableName: string): string {
  return `'${tableName.replaceAll("'", "''")}'::regclass`;
}

/** Flights on PostgreSQL. */
export const postgresFlights: Flights = {
  isLost: ({ code }) => code === '26000' || code === '42P05',
  isStale: (error) => STALE.includes(error.code ?? '') || refusedParameterOf(error) !== undefined,
  failWith: (text) => sql`CAST('${raw(MARK)}[' || ${text} || ']' AS integer)`,
  failedWith: ({ code, message }) =>
    code === '22P02' ? new RegExp(`${MARK}\\[(.*)\\]`).exec(message)?.[1] : undefined,

  isWrittenHere: (alias) =>
    raw(`CAST(${alias}.xmin AS text) = CAST(txid_current() % 4294967296 AS text)`),
  surprises: {
    onWrite: (table) =>
      `EXISTS (SELECT 1 FROM pg_catalog.pg_class WHERE oid = ${regclassOf(table)} AND (relkind <> 'r' OR relhasrules OR relrowsecurity OR relhassubclass)) OR EXISTS (SELECT 1 FROM pg_catalog.pg_trigger WHERE tgrelid = ${regclassOf(table)} AND NOT tgisinternal)`,

    onConflict: (table) =>
      `EXISTS (SELECT 1 FROM pg_catalog.pg_index WHERE indrelid = ${regclassOf(table)} AND (indisunique OR indisexclusion) AND NOT indisprimary)`,
  },
  listsTable(columns, lists) {
    // The empty list, which is never read, gives each parameter the type that its column really has.
    const typed = columns.map(
      ({ name, tableName }, at) =>
        sql`COALESCE(${bind(lists[at])}, ARRAY(SELECT ${raw(`${name} FROM ${tableName}`)} WHERE false))`,
    );
    const names = raw(valueNames(columns).join(', '));
    return sql`(SELECT ${names}, n - 1 AS n FROM unnest(${joinSql(typed)}) WITH ORDINALITY AS v(${names}, n)) v`;
  },
  takesList: ({ codec }) =>
    codec !== undefined &&
    !codec.slot &&
    !codec.isUnknown &&
    !codec.normalizes &&
    LISTED_KINDS.includes(codec.type.kind),
};

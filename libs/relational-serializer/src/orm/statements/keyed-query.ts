import type { AnyObject } from '../../values/objects.js';
import { bindValues, identityOf, type Column, type Identity } from '../schema/column.js';
import type { Join, Table } from '../schema/table.js';
import type { Session } from '../session.js';
import { isFindable, joinedOn, type Condition } from '../sql/conditions.js';
import { and, joinSql, NOTHING, raw, sql, TRUE, whereClause, type Sql } from '../sql/fragment.js';
import type { JoinedColumn } from '../sql/order-by.js';
import { boundBytes, statementBatches } from './batches.js';

/** The values of a key's columns. A missing key matches no row. */
export type Key = readonly unknown[] | undefined;

/** Rows found by a key on one table, and then by joins from it. */
export interface KeyedSource {
  readonly table: Table;
  readonly keyColumns: readonly JoinedColumn[];
  readonly joins?: readonly Join[];
  /** Tests on `table`, then on the table that each hop reaches. */
  readonly conditions?: readonly (Condition | undefined)[];
}

/** The records that a batch of keys found. */
export interface Matches {
  readonly records: readonly AnyObject[];
  /** For each key as given, the indexes of its records. */
  readonly of: readonly (readonly number[])[];
}

/** The pieces that a statement over a `KeyedSource` is built from. */
export interface KeyedParts {
  /** Tells which key a row belongs to. */
  readonly key: Sql;
  /** That key as a select item, which the statement must include. Empty where it has it anyway. */
  readonly selectedKey: readonly Sql[];
  /** FROM and WHERE. */
  readonly source: Sql;
  /** The aliases of the last table and of the one before it. */
  readonly alias: string;
  readonly linkAlias: string;
}

const NONE: readonly number[] = [];
/** Room for the parameters of conditions that a statement adds itself. */
const SPARE_PARAMETERS = 500;

/** Columns of the table itself, as key columns. */
export function ownColumns(columns: readonly Column[]): JoinedColumn[] {
  return columns.map((column) => ({ joins: [], column }));
}

/**
 * Runs one statement for a whole batch of keys, split only at the driver's parameter limit.
 * Text keys are joined as a table of values, so that the database itself says which row each
 * matches under its collation.
 */
export async function queryByKeys(
  session: Session,
  query: KeyedSource & { readonly columns?: readonly Column[] },
  keys: readonly Key[],
  statement: (parts: KeyedParts) => Sql,
): Promise<Matches> {
  const { dialect, dataSource } = session.schema;
  const columns = query.keyColumns.map(({ column }) => column);
  const groups = new Map<Identity, number[]>();
  const distinct: (readonly unknown[])[] = [];
  const [first] = columns;
  const asList = columns.length === 1 && first.exact;
  // A database may keep a UUID as text, so each spelling of one has to be asked for.
  const casesDiffer = asList && first.type.kind === 'uuid';
  const spellings = new Map<Identity, unknown>();
  const of = keys.map((key) => {
    if (!key) return NONE;
    const identity = identityOf(columns, key);
    let group = groups.get(identity);
    if (!group) {
      groups.set(identity, (group = []));
      distinct.push(key);
    } else if (casesDiffer && key[0] !== spellings.get(identity)) {
      distinct.push(key);
    }
    if (casesDiffer) spellings.set(identity, key[0]);
    return group;
  });
  let records: AnyObject[] = [];
  if (distinct.length === 0) return { records, of };

  const { from, tests, keyTargets, aliases } = layOut(query);
  const room = dialect.maxParameters - SPARE_PARAMETERS - and(tests).values.length;
  const size = asList
    ? dialect.maxListLength - (dialect.maxParameters - room)
    : Math.min(dialect.maxRows, Math.floor(room / columns.length));
  const key = asList ? keyTargets[0] : raw('v.n');
  const keyText = asList ? first.selectable(key.text) : key.text;
  const isSelected =
    asList && key.text === first.of(aliases.alias).text && query.columns?.includes(first);
  const keyName = isSelected ? first.alias : 'k';
  const selectedKey = isSelected ? [] : [raw(`${keyText} AS ${dataSource.driver.escape(keyName)}`)];
  const inOrder = [...groups.values()];

  let offset = 0;
  const bound = distinct.map((values) =>
    asList ? first.toDatabase(values[0]) : bindValues(columns, values),
  );
  for (const batch of statementBatches(session.schema, bound, size, boundBytes)) {
    let source: Sql;
    if (asList) {
      source = sql`${from}${whereClause([dialect.inList(key, batch), ...tests])}`;
    } else {
      const rows = batch as readonly Sql[];
      const on = and(keyTargets.map((target, index) => sql`${target} = ${raw(`v.v${index}`)}`));
      source = sql`${from} JOIN ${dialect.valuesTable(columns, rows)} ON ${on}${whereClause(tests)}`;
    }
    const found = await session.select(statement({ key, selectedKey, source, ...aliases }));
    const { fromDatabase } = first;
    for (let index = 0; index < found.length; index++) {
      const k = found[index][keyName];
      const group = asList
        ? groups.get(first.identity(fromDatabase ? fromDatabase(k) : k))
        : inOrder[offset + Number(k)];
      group?.push(records.length + index);
    }
    records = records.length > 0 ? records.concat(found) : found;
    offset += batch.length;
  }
  return { records, of };
}

interface Layout {
  from: Sql;
  tests: Sql[];
  keyTargets: Sql[];
  aliases: Pick<KeyedParts, 'alias' | 'linkAlias'>;
}

function layOut({ table, keyColumns, joins = [], conditions = [] }: KeyedSource): Layout {
  const clauses: Sql[] = [];
  const tests = conditions.map((condition, step) => condition?.(`t${step}`) ?? TRUE);
  // Where a test or a key lies beyond the first table, the database may do better to start there.
  const startsAtFirst =
    keyColumns.every((key) => key.joins.length === 0) &&
    tests.slice(1).every((test) => test === TRUE) &&
    joins.every(({ to }) => isFindable(to)('t') === TRUE);
  const matchOf = startsAtFirst ? lookedUp : joinedOn;
  const joinAll = (route: readonly Join[], prefix: string): string[] => {
    const aliases = ['t0', ...route.map((_, index) => `${prefix}${index + 1}`)];
    route.forEach((join, index) => {
      const alias = aliases[index + 1];
      const on = and([matchOf(join, aliases[index], alias), isFindable(join.to)(alias)]);
      clauses.push(sql` JOIN ${raw(`${join.to.name} ${alias}`)} ON ${on}`);
    });
    return aliases;
  };
  const aliases = joinAll(joins, 't');
  const keyTargets = keyColumns.map(({ joins: route, column }, index) =>
    column.of(joinAll(route, `k${index}_`)[route.length]),
  );
  return {
    from: sql` FROM ${raw(table.name)} t0${clauses.length > 0 ? joinSql(clauses, '') : NOTHING}`,
    tests,
    keyTargets,
    aliases: { alias: aliases[joins.length], linkAlias: aliases[Math.max(joins.length - 1, 0)] },
  };
}

/** The join condition of a hop, which never scans a table that it reaches by primary key. */
function lookedUp(join: Join, from: string, to: string): Sql {
  const { primary, metadata, schema } = join.to;
  const [key] = join.toColumns;
  const isIndexed = metadata.tableType === 'regular' && primary.length === 1 && primary[0] === key;
  return schema.dialect.lookUp && isIndexed && key.exact && join.toColumns.length === 1
    ? schema.dialect.lookUp(key.of(to), join.fromColumns[0].of(from))
    : joinedOn(join, from, to);
}

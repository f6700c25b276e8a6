import { type AnyObject, extend, flatMap } from '../../values/objects.js';
import type { Identity } from '../../values/value-type.js';
import type { Cells } from '../dialects/combiner.js';
import { bindValues, type Column, identityOf } from '../schema/column.js';
import type { Join, Table } from '../schema/table.js';
import type { Session } from '../session.js';
import { cellOf } from '../sql/cells.js';
import { type Condition, isReachable, joinedOn } from '../sql/conditions.js';
import {
  and,
  FALSE,
  joinSql,
  NOTHING,
  raw,
  ROOT_ALIAS,
  sql,
  type Sql,
  TRUE,
  whereClause,
} from '../sql/fragment.js';
import type { JoinedColumn } from '../sql/order-by.js';
import { withSharedParameters } from '../sql/raw-operator.js';
import { boundBytes, statementBatches } from './batches.js';

/** The values of a key's columns. A missing key matches no row. */
export type Key = readonly unknown[] | undefined;

/** Rows found by a key on one table, and then by joins from it. */
export interface KeyedSource {
  readonly table: Table;
  readonly keyColumns: readonly JoinedColumn[];
  readonly joins?: readonly Join[];
  /** Tests on `table`, then on the table that each join reaches. */
  readonly conditions?: readonly (Condition | undefined)[];
  /** Tests that a select reports rather than enforces. Read them with `passes`. */
  readonly flags?: Readonly<Record<string, Condition>>;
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
  /** The same as a cell of a combined statement. */
  readonly keyCells: Cells;
  /** FROM and WHERE. */
  readonly source: Sql;
  /** The aliases of the last table and of the one before it. */
  readonly alias: string;
  readonly linkAlias: string;
}

/** The statements that some keys take, and how to read what they find. */
export interface KeyedPlan {
  readonly batches: readonly KeyedParts[];
  /** Takes the records of each batch. */
  readonly match: (found: readonly (readonly AnyObject[])[]) => Matches;
}

/** Gives FROM and WHERE for a batch of bound keys, and the expression for a key's place in it. */
export type SourceOfTuples = (tuples: readonly Sql[], alias: string) => { source: Sql; key: Sql };

const NONE: readonly number[] = [];
/** Room for the parameters of conditions that a statement adds itself. */
const SPARE_PARAMETERS = 500;

/** Columns of the table itself, as key columns. */
export function ownColumns(columns: readonly Column[]): JoinedColumn[] {
  return columns.map((column) => ({ joins: [], column }));
}

/** Runs one statement for a whole batch of keys, split only at the driver's parameter limit. */
export async function queryByKeys(
  session: Session,
  query: KeyedSource & { readonly columns?: readonly Column[] },
  keys: readonly Key[],
  statement: (parts: KeyedParts) => Sql,
  sourceOf?: SourceOfTuples,
  send = (select: Sql, _alias: string): Promise<AnyObject[]> => session.select(select),
): Promise<Matches> {
  const { batches, match } = planByKeys(query, keys, sourceOf);
  return match(
    await session.each(batches, (parts) =>
      send(withSharedParameters(statement(parts)), parts.alias),
    ),
  );
}

/**
 * Works out the statements for some keys. Text keys are joined as a table of values, so that the
 * database itself says which row each matches under its collation.
 */
export function planByKeys(
  query: KeyedSource & { readonly columns?: readonly Column[] },
  keys: readonly Key[],
  sourceOf?: SourceOfTuples,
): KeyedPlan {
  const { schema } = query.table;
  const { dialect, dataSource } = schema;
  const columns = query.keyColumns.map(({ column }) => column);
  const groups = new Map<Identity, number[]>();
  const distinct: (readonly unknown[])[] = [];
  const [first] = columns;
  const asList = !sourceOf && columns.length === 1 && first.exact;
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
  const nothing = { batches: [], match: (): Matches => ({ records: [], of }) };
  if (distinct.length === 0) return nothing;

  const { from, tests, keyTargets, aliases } = layOut(query);
  if (tests.includes(FALSE)) return nothing;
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
  const keyCells: Cells = isSelected ? {} : { k: asList ? cellOf(first, key.text) : key };

  /** The group of each row of the values table. */
  const inOrder: number[][] = [];
  const bound = asList
    ? distinct.map(([value]) => first.toDatabase(value))
    : flatMap([...groups.values()], (group, index) => {
        const tuples = spelledTuples(columns, distinct[index]);
        for (let count = 0; count < tuples.length; count++) inOrder.push(group);
        return tuples;
      });
  const partsOf = (batch: readonly unknown[]): KeyedParts => {
    const common = { key, selectedKey, keyCells, ...aliases };
    if (sourceOf) {
      const made = sourceOf(batch as readonly Sql[], aliases.alias);
      const item = sql`${made.key} AS ${raw(dataSource.driver.escape(keyName))}`;
      return extend(common, { key: made.key, selectedKey: [item], source: made.source });
    }
    const source = asList
      ? sql`${from}${whereClause([dialect.inList(key, batch), ...tests])}`
      : sql`${from} JOIN ${dialect.valuesTable(columns, batch as readonly Sql[])} ON ${equalsKey(keyTargets)}${whereClause(tests)}`;
    return extend(common, { source });
  };
  const batches = statementBatches(schema, bound, size, boundBytes);
  const match: KeyedPlan['match'] = (found) => {
    const { fromDatabase } = first;
    let [offset, count] = [0, 0];
    found.forEach((records, batch) => {
      for (let index = 0; index < records.length; index++, count++) {
        const k = records[index][keyName];
        const group = asList
          ? groups.get(first.identity(fromDatabase ? fromDatabase(k) : k))
          : inOrder[offset + Number(k)];
        group?.push(count);
      }
      offset += batches[batch].length;
    });
    return { records: found.length === 1 ? found[0] : found.flat(), of };
  };
  return { batches: batches.map(partsOf), match };
}

/** Whether some expressions equal the key in a table `v`. */
export function equalsKey(targets: readonly Sql[]): Sql {
  return and(targets.map((target, index) => sql`${target} = ${raw(`v.v${index}`)}`));
}

/** A key as bound tuples: one, unless the database may have stored an instant in several ways. */
function spelledTuples(columns: readonly Column[], key: readonly unknown[]): Sql[] {
  let tuples = [bindValues(columns, key)];
  columns.forEach(({ codec: { spellings, isExact } }, index) => {
    if (!spellings || isExact) return;
    tuples = flatMap(tuples, ({ text, values }) =>
      spellings(values[index]).map((spelling) => ({ text, values: values.with(index, spelling) })),
    );
  });
  return tuples;
}

interface Layout {
  from: Sql;
  tests: Sql[];
  keyTargets: Sql[];
  aliases: Pick<KeyedParts, 'alias' | 'linkAlias'>;
}

/** The tables, tests and key expressions of a source. With a `keyTable`, the joins start at that. */
export function layOut(source: KeyedSource, keyTable?: Sql): Layout {
  const { table, keyColumns, joins = [], conditions = [] } = source;
  const root = mayHoldAppSql(source) ? ROOT_ALIAS : 't';
  const clauses: Sql[] = [];
  const tests = conditions.map((condition, step) => condition?.(`${root}${step}`) ?? TRUE);
  // Where a test or a key lies beyond the first table, the database may do better to start there.
  const startsAtFirst =
    keyColumns.every((key) => key.joins.length === 0) &&
    tests.slice(1).every((test) => test === TRUE) &&
    joins.every((join) => isReachable(join)(root) === TRUE);
  const matchOf = startsAtFirst ? lookedUp : joinedOn;
  const joinAll = (route: readonly Join[], prefix: string): string[] => {
    const aliases = [`${root}0`, ...route.map((_, index) => `${prefix}${index + 1}`)];
    route.forEach((join, index) => {
      const alias = aliases[index + 1];
      const on = and([matchOf(join, aliases[index], alias), isReachable(join)(alias)]);
      clauses.push(sql` JOIN ${raw(`${join.to.name} ${alias}`)} ON ${on}`);
    });
    return aliases;
  };
  const aliases = joinAll(joins, root);
  const keyTargets = keyColumns.map(({ joins: route, column }, index) =>
    column.of(joinAll(route, `${root}k${index}_`)[route.length]),
  );
  let first = raw(`${table.name} ${aliases[0]}`);
  if (keyTable)
    first = sql`${keyTable} ${raw(table.schema.dialect.joinInOrder)} ${first} ON ${equalsKey(keyTargets)}`;
  return {
    from: sql` FROM ${first}${clauses.length > 0 ? joinSql(clauses, '') : NOTHING}`,
    tests,
    keyTargets,
    aliases: { alias: aliases[joins.length], linkAlias: aliases[Math.max(joins.length - 1, 0)] },
  };
}

/** Whether a statement may hold a `Raw` or a `@VirtualColumn`, whose aliases could hide short ones. */
function mayHoldAppSql({
  table,
  keyColumns,
  joins = [],
  conditions = [],
  flags,
}: KeyedSource): boolean {
  const joined = [...joins, ...flatMap(keyColumns, (key) => key.joins)].map(({ to }) => to);
  return (
    flags !== undefined ||
    conditions.some((condition) => condition && condition('t') !== TRUE) ||
    [table, ...joined].some(({ columns }) => columns.some(({ metadata }) => metadata.query))
  );
}

/** The ON condition of a join, which never scans a table that it reaches by primary key. */
function lookedUp(join: Join, from: string, to: string): Sql {
  const { primary, metadata, schema } = join.to;
  const [key] = join.toColumns;
  const isIndexed = metadata.tableType === 'regular' && primary.length === 1 && primary[0] === key;
  return schema.dialect.lookUp && isIndexed && key.exact && join.toColumns.length === 1
    ? schema.dialect.lookUp(key.of(to), join.fromColumns[0].of(from))
    : joinedOn(join, from, to);
}

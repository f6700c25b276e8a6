import type { Column } from '../schema/column.js';
import type { Join, Table } from '../schema/table.js';
import {
  and,
  bind,
  bindAll,
  FALSE,
  joinSql,
  NOTHING,
  or,
  raw,
  sql,
  TRUE,
  whereClause,
  type Sql,
} from './fragment.js';
import { bindText } from './stored-columns.js';
import { equalsAny, storedForms } from './stored-values.js';

/**
 * A test on the rows of one table, written out for the alias that a statement gives it. With
 * `searches`, the statement looks for the rows that pass, and does not test a few that it has.
 */
export type Condition = (alias: string, searches?: boolean) => Sql;

const ALL_ROWS: Condition = () => TRUE;

/** All of the conditions. */
export function allOf(given: readonly Condition[]): Condition {
  const conditions = given.filter((condition) => condition !== ALL_ROWS);
  if (conditions.length < 2) return conditions[0] ?? ALL_ROWS;
  return (alias, searches) => and(conditions.map((condition) => condition(alias, searches)));
}

/** Any of the conditions. */
export function anyOf(conditions: readonly Condition[]): Condition {
  if (conditions.length === 1) return conditions[0];
  return (alias, searches) => or(conditions.map((condition) => condition(alias, searches)));
}

/** Rows that TypeORM would find: not soft-deleted, and of this class in an inheritance tree. */
export function isFindable(
  { deleteDate, discriminator, metadata }: Table,
  withDeleted = false,
): Condition {
  if ((withDeleted || !deleteDate) && !discriminator) return ALL_ROWS;
  return (alias) => {
    const tests = deleteDate && !withDeleted ? [sql`${deleteDate.of(alias)} IS NULL`] : [];
    if (discriminator && metadata.tableType === 'entity-child') {
      const classes = [metadata, ...metadata.childEntityMetadatas];
      const values = classes.map(({ discriminatorValue }) => discriminatorValue);
      tests.push(sql`${discriminator.of(alias)} IN (${bindAll(values)})`);
    }
    return and(tests);
  };
}

/** The rows that a join may lead to. */
export function isReachable({ to, withDeleted }: Join): Condition {
  return isFindable(to, withDeleted);
}

/** The soft-deleted rows of a table's class. */
export function isInTrash(table: Table): Condition {
  const { deleteDate } = table;
  return allOf([
    isFindable(table, true),
    (alias) => (deleteDate ? sql`${deleteDate.of(alias)} IS NOT NULL` : FALSE),
  ]);
}

/** The ON condition of a join. */
export function joinedOn(join: Join, from: string, to: string): Sql {
  return and(
    join.toColumns.map(
      (column, index) => sql`${column.of(to)} = ${join.fromColumns[index].of(from)}`,
    ),
  );
}

/** Rows with a related row that passes a test. Unlike a join, this never repeats a row. */
export function existsThrough(joins: readonly Join[], test: Condition): Condition {
  if (joins.length === 0) return test;
  const [join, ...rest] = joins;
  return (alias) => {
    const inner = `${alias}x`;
    const tests = [
      joinedOn(join, alias, inner),
      isReachable(join)(inner),
      existsThrough(rest, test)(inner),
    ];
    if (tests.includes(FALSE)) return FALSE;
    return sql`EXISTS (SELECT 1 FROM ${raw(`${join.to.name} ${inner}`)}${whereClause(tests)})`;
  };
}

/**
 * `existsThrough` for a test that few related rows pass, such as a list's filter. The database may
 * then start at those rows.
 */
export function foundThrough(join: Join, test: Condition): Condition {
  const { from, to, fromColumns, toColumns } = join;
  // IN may compare text under another collation than the join does, so the join finds such keys.
  const isExact = [...fromColumns, ...toColumns].every(({ exact }) => exact);
  if (!from.schema.dialect.scansForExists || (!isExact && from.primary.length === 0))
    return existsThrough([join], test);
  return (alias) => {
    const [inner, again] = [`${alias}x`, `${alias}y`];
    const own = (isExact ? fromColumns : from.primary).map((column) => column.of(alias));
    const found = isExact
      ? toColumns.map((column) => column.of(inner))
      : from.primary.map((column) => column.of(again));
    // With a null on either side, IN would be neither true nor false.
    const isSet = (key: readonly Sql[]): Sql[] => key.map((part) => sql`${part} IS NOT NULL`);
    const where = and([...isSet(found), isReachable(join)(inner), test(inner, true)]);
    if (where === FALSE) return FALSE;
    const back = isExact
      ? NOTHING
      : sql` JOIN ${raw(`${from.name} ${again}`)} ON ${joinedOn(join, again, inner)}`;
    const keys = sql`SELECT ${joinSql(found)} FROM ${raw(`${to.name} ${inner}`)}${back} WHERE ${where}`;
    return and([...isSet(own), sql`(${joinSql(own)}) IN (${keys})`]);
  };
}

/** Rows whose column stores an entity's value. `undefined` matches nothing. */
export function valueIs(table: Table, column: Column, value: unknown): Condition {
  if (value === null) return (alias) => sql`${column.of(alias)} IS NULL`;
  const parameters = value === undefined ? [] : storedForms(column, value);
  return (alias) => equalsAny(column, column.of(alias), parameters, table.schema.dialect);
}

/** Rows whose value, as text, holds a term in any case. `%` and `_` in the term are plain text. */
export function contains(
  column: Column,
  term: string,
  where: 'anywhere' | 'start' = 'anywhere',
): Condition {
  const { type, codec, dialect, metadata } = column;
  const like = `${where === 'start' ? '' : '%'}${term.replace(/[!%_]/g, '!$&')}%`;
  const isText = type.kind === 'text';
  const pattern = isText ? bindText(column, like) : bind(like);
  return (alias) => {
    const { text } = column.of(alias);
    // A cast would drop the spaces that pad a view's CHAR.
    const isAsStored = isText || (codec.isUnknown && term.endsWith(' '));
    const searched = isAsStored ? text : (codec.searchable?.(text) ?? dialect.asText(text));
    return sql`${dialect.likeInLowerCase(raw(searched), pattern, metadata.collation)} ESCAPE '!'`;
  };
}

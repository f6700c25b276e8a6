import { randomUUID } from 'node:crypto';
import { type AnyObject, groupBy, isNil, writePath } from '../../values/objects.js';
import { driverErrorOf, StartAgain } from '../database-error.js';
import { valueNames } from '../dialects/portable.js';
import { metadataOf } from '../entities/hydration.js';
import type { Row } from '../entities/row.js';
import type { Column } from '../schema/column.js';
import type { Table } from '../schema/table.js';
import type { Session } from '../session.js';
import { isSqlExpression, raw, sql, type Sql } from '../sql/fragment.js';
import { boundBytes, statementBatches } from './batches.js';
import { confirmEffect } from './effect.js';
import { assignIds, drawKeys, recoverKeys } from './generated-keys.js';
import { assignRecord, readBack } from './read-back.js';
import { type Cell, executeWithCells } from './refused-value.js';
import { selectList } from './select.js';

/** Inserts rows in bulk, and gives each the key and the defaults that the database chose. */
export async function insertRows(
  session: Session,
  table: Table,
  rows: readonly Row[],
): Promise<void> {
  fillOwnValues(table, rows);
  const { dialect } = session.schema;
  if (dialect.insertedKeys === 'builder') {
    for (const row of rows) await insertWithBuilder(session, table, row);
    return readBack(session, table, rows, table.metadata.isJunction ? [] : table.selected);
  }
  const serial = table.columns.find(({ metadata }) =>
    ['increment', 'identity', 'rowid'].includes(metadata.generationStrategy ?? ''),
  );
  const reportsKeys = dialect.insertedKeys === 'returning' && !table.hidesInsertedKeys;
  const hasDrawnKeys = !reportsKeys && (await drawKeys(session, table, rows, serial));
  // An identity column takes no value of ours without this, even one from its own sequence.
  const overrides = hasDrawnKeys && serial?.metadata.generatedIdentity === 'ALWAYS';
  // MySQL takes 0 for a request to generate one too.
  const asksForId = (value: unknown): boolean =>
    isNil(value) || (Boolean(dialect.generatesKeyForZero) && String(value) === '0');
  // Ids are handed out in one unbroken run only among rows that bring none of their own.
  const groups = groupBy(rows, (row) => serial !== undefined && asksForId(row.get(serial)));
  await session.each([...groups], ([needsIds, group]) =>
    insertAlike(session, table, group, needsIds ? serial : undefined, overrides),
  );
}

function fillOwnValues(table: Table, rows: readonly Row[]): void {
  for (const column of table.columns) {
    const { generationStrategy, isVersion, isDiscriminator } = column.metadata;
    if (generationStrategy !== 'uuid' && !isVersion && !isDiscriminator) continue;
    for (const row of rows) {
      if (!isNil(row.get(column))) continue;
      if (isDiscriminator) row.set(column, metadataOf(table, row.entity).discriminatorValue);
      else row.set(column, isVersion ? 1 : randomUUID());
    }
  }
}

async function insertAlike(
  session: Session,
  table: Table,
  rows: readonly Row[],
  serial: Column | undefined,
  overrides: boolean,
): Promise<void> {
  const { dialect } = session.schema;
  const columns: Column[] = [];
  const values: unknown[][] = [];
  const chosenByDatabase: Column[] = [];

  for (const column of table.columns) {
    const { isInsert, isVirtualProperty, asExpression, isSelect } = column.metadata;
    const writable = isInsert && !isVirtualProperty && !asExpression && column !== serial;
    const stored = writable ? rows.map((row) => column.toDatabase(row.get(column))) : [undefined];
    if (stored.some((value) => value !== undefined)) {
      columns.push(column);
      values.push(stored);
    }
    if (stored.some(isSqlExpression) || (isSelect && mayDiffer(column, rows, stored))) {
      chosenByDatabase.push(column);
      continue;
    }
    if (column === serial || !isSelect || !stored.includes(undefined)) continue;
    if (!writable || column.metadata.default !== undefined || column.metadata.isGenerated) {
      chosenByDatabase.push(column);
    } else {
      const loadsNull = column.hasTransformer && column.metadata.isNullable;
      rows.forEach((row) =>
        row.set(column, row.get(column) ?? (loadsNull ? column.transformFrom(null) : null)),
      );
    }
  }
  if (columns.length === 0) {
    // A row of nothing but defaults still has to name a column.
    columns.push(serial ?? table.primary[0]);
    values.push([]);
  }

  const returns = dialect.insertedKeys === 'returning';
  const returned = returns
    ? [...(serial ? [serial] : []), ...chosenByDatabase.filter(({ metadata }) => !metadata.query)]
    : [];
  const names = raw(
    `(${columns.map(({ name }) => name).join(', ')})${overrides ? ' OVERRIDING SYSTEM VALUE' : ''}`,
  );
  const skips = table.metadata.isJunction && !table.cannotSkipDuplicates;
  let tail = raw(skips ? dialect.skipDuplicates(columns[0]) : '');
  if (returned.length > 0) tail = sql` RETURNING ${selectList(table, returned)}`;
  const size = Math.floor(dialect.maxParameters / columns.length);
  const bytesOf = (_: Row, index: number): number => {
    let bytes = 0;
    for (let at = 0; at < values.length; at++) bytes += boundBytes(values[at][index]);
    return bytes;
  };
  const batches = statementBatches(session.schema, rows, size, bytesOf);
  let end = 0;
  await session.each(batches, async (batch) => {
    const offset = (end += batch.length) - batch.length;
    const source =
      listsOf(table, columns, values, offset, end) ??
      sql`VALUES ${tuplesOf(table, columns, values, offset, end)}`;
    const cells = (): Cell[] =>
      batch.flatMap((row, index) =>
        columns.flatMap((column, at) =>
          isBound(values[at][offset + index]) ? { row, column } : [],
        ),
      );
    const statement = sql`INSERT INTO ${raw(table.name)} ${names} ${source}${tail}`;
    const result = await executeWithCells(session, statement, cells, batch).catch(
      (error: unknown) => {
        const cause = driverErrorOf(error);
        if (!skips || !cause || !dialect.cannotSkipDuplicates?.(cause)) throw error;
        table.cannotSkipDuplicates = true;
        throw new StartAgain();
      },
    );
    const affected = returned.length > 0 ? result.records.length : (result.affected ?? 0);
    if (affected < batch.length) {
      // Nothing says which rows the keys that were reported belong to.
      await recoverKeys(session, table, batch, serial);
      await confirmEffect(session, table, batch, (record) => record !== undefined);
      await readBack(session, table, batch, returned);
    } else if (returned.length > 0) {
      batch.forEach((row, index) =>
        assignRecord(row, returned, result.records[index] as AnyObject),
      );
    } else if (serial) {
      await assignIds(session, serial, batch, result.raw);
    }
  });
  const missing = chosenByDatabase.filter((column) => !returned.includes(column));
  if (missing.length > 0) await readBack(session, table, rows, missing);
}

/** Whether a column may hold other values than its rows do, once they are stored. */
function mayDiffer(column: Column, rows: readonly Row[], stored: readonly unknown[]): boolean {
  if (column.codec.normalizes && stored.some((value) => !isNil(value))) return true;
  // A transformer may have a value of its own for a property that has none.
  return (
    column.hasTransformer &&
    stored.some((value, index) => value !== undefined && rows[index].get(column) === undefined)
  );
}

/** Whether a value is a parameter, rather than a default or SQL. */
function isBound(value: unknown): boolean {
  return value !== undefined && !isSqlExpression(value);
}

/** Rows as one list for each column, so that the statement is the same for any number of them. */
function listsOf(
  { schema }: Table,
  columns: readonly Column[],
  values: readonly unknown[][],
  start: number,
  end: number,
): Sql | undefined {
  const { flights } = schema.dialect;
  // A list gets its type from a select of the column, which a hidden column may not allow.
  if (
    !flights ||
    end - start < 2 ||
    !columns.every((column) => column.metadata.isSelect && flights.takesList(column))
  )
    return undefined;
  const lists = values.map((all) => all.slice(start, end));
  if (!lists.every((list) => list.length > 0 && list.every(isBound))) return undefined;
  return sql`SELECT ${raw(valueNames(columns).join(', '))} FROM ${flights.listsTable(columns, lists)}`;
}

function tuplesOf(
  table: Table,
  columns: readonly Column[],
  values: readonly unknown[][],
  start: number,
  end: number,
): Sql {
  const { dialect, dataSource } = table.schema;

  const defaults = columns.map(({ metadata }) =>
    dialect.hasDefaultKeyword
      ? 'DEFAULT'
      : (dataSource.driver.normalizeDefault(metadata) ?? 'NULL'),
  );
  const full = `(${columns.map(({ slot }) => slot).join(',')})`;
  const withDefaults = (row: number): string => {
    const slots = columns.map(({ slot }, at) => {
      const value = values[at][row];
      if (isSqlExpression(value)) return value();
      return value === undefined ? defaults[at] : slot;
    });
    return `(${slots.join(',')})`;
  };
  const texts: string[] = [];
  const bound: unknown[] = [];
  for (let row = start; row < end; row++) {
    const before = bound.length;
    for (let at = 0; at < values.length; at++) {
      if (isBound(values[at][row])) bound.push(values[at][row]);
    }
    texts.push(bound.length - before === columns.length ? full : withDefaults(row));
  }
  return { text: texts.join(','), values: bound };
}

async function insertWithBuilder(session: Session, table: Table, row: Row): Promise<void> {
  const values: AnyObject = {};
  for (const column of table.columns) {
    const value = row.get(column);
    if (value !== undefined) writePath(values, column.metadata.propertyPath.split('.'), value);
  }
  const { generatedMaps } = await session.manager
    .createQueryBuilder()
    .callListeners(false)
    .insert()
    .into<AnyObject>(table.metadata.target)
    .values(values as never)
    .execute();
  for (const column of table.primary) {
    if (isNil(row.get(column))) row.set(column, column.read(generatedMaps[0]));
  }
}

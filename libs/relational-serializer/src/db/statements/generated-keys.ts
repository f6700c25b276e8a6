import { isNil } from '../../values/objects.js';
import { StartAgain } from '../database-error.js';
import type { Row } from '../entities/row.js';
import { bindValues, type Column } from '../schema/column.js';
import type { Table } from '../schema/table.js';
import type { Session } from '../session.js';
import { bind, raw, sql, type Sql } from '../sql/fragment.js';
import { RowsNotWritten } from './effect.js';
import { assignRecord } from './read-back.js';

/** Gives rows the keys that an insert would generate but could not report. */
export async function drawKeys(
  session: Session,
  table: Table,
  rows: readonly Row[],
  serial: Column | undefined,
): Promise<boolean> {
  const { dialect, dataSource } = session.schema;

  let hasDrawn = false;
  for (const column of new Set([...table.primary, ...(serial ? [serial] : [])])) {
    const fallback = dataSource.driver.normalizeDefault(column.metadata);
    let value = column !== serial && !isNil(fallback) ? raw(fallback) : undefined;
    if (column === serial && table.hidesInsertedKeys)
      value = sql`nextval(${sequenceOf(table, column)!})`;
    const keyless = value ? rows.filter((row) => isNil(row.get(column))) : [];
    const size = Math.min(dialect.maxRows, dialect.maxParameters - 2);
    for (let start = 0; start < keyless.length; start += size) {
      const batch = keyless.slice(start, start + size);
      const blanks = batch.map(() => bindValues([column], [null]));
      const source = dialect.valuesTable([column], blanks);
      const records = await session.select(
        sql`SELECT ${selected(column, value!)} FROM ${source} WHERE v.n >= ${bind(0)}`,
      );
      batch.forEach((row, index) => assignRecord(row, [column], records[index]));
      hasDrawn = true;
    }
  }
  return hasDrawn;
}

/** Finds the keys of rows that an insert did not return, as when a trigger has moved them. */
export async function recoverKeys(
  session: Session,
  table: Table,
  rows: readonly Row[],
  serial: Column | undefined,
): Promise<void> {
  if (!serial && rows.every((row) => row.key())) return;
  const sequence = serial && sequenceOf(table, serial);
  if (!session.schema.dialect.sequenceOf || table.hidesInsertedKeys)
    throw new RowsNotWritten(table, rows);
  if (sequence && rows.length === 1) {
    const [record] = await session.select(
      sql`SELECT ${selected(serial, sql`currval(${sequence})`)}`,
    );
    return assignRecord(rows[0], [serial], record);
  }
  // Other sessions draw from the sequence too, so its last value says nothing of the others.
  table.hidesInsertedKeys = true;
  throw new StartAgain();
}

/** One statement's ids form one run, whoever else is inserting. The driver reports one end of it. */
export async function assignIds(
  session: Session,
  serial: Column,
  rows: readonly Row[],
  reported: unknown,
): Promise<void> {
  let first: bigint;
  let step = 1n;
  if (session.schema.dialect.insertedKeys === 'last') {
    first = BigInt(reported as number) - BigInt(rows.length - 1);
  } else {
    first = BigInt((reported as { insertId: number | string }).insertId);
    // A cluster spaces its ids apart.
    const [setting] = await session.select(raw('SELECT @@auto_increment_increment AS step'));
    step = BigInt(setting.step as number);
  }
  const [start, gap] = [Number(first), Number(step)];
  rows.forEach((row, index) => {
    const id =
      serial.type.kind === 'bigint' ? String(first + step * BigInt(index)) : start + gap * index;
    row.set(serial, serial.fromDatabase ? serial.fromDatabase(id) : id);
  });
}

function sequenceOf({ name, schema }: Table, { metadata }: Column): Sql | undefined {
  return schema.dialect.sequenceOf?.(name, metadata.databaseName);
}

/** A value under a column's alias. A sequence gives a bigint, which the driver reads as text. */
function selected({ alias, type, metadata }: Column, value: Sql): Sql {
  const isCounted = metadata.isGenerated && type.kind === 'integer';
  return sql`${isCounted ? sql`CAST(${value} AS integer)` : value} AS ${raw(alias)}`;
}

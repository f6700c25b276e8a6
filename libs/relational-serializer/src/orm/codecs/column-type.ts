import type { Driver } from 'typeorm';
import type { ValueType } from '../../values/value-type.js';
import type { Dialect } from '../dialects/dialect.js';
import type { ColumnMetadata } from '../schema/metadata.js';

const INTEGER_BITS: Record<string, number> = {
  tinyint: 8,
  smallint: 16,
  int2: 16,
  mediumint: 24,
  int: 32,
  int4: 32,
  integer: 32,
  year: 16,
};
const MAX_FLOAT32 = 3.4e38;

/** Reads what a column can hold from TypeORM's metadata. */
export function columnType(column: ColumnMetadata, driver: Driver, dialect: Dialect): ValueType {
  if (column.type === 'simple-array' || column.type === 'set') {
    const item: ValueType = column.enum ? { kind: 'enum', choices: column.enum } : { kind: 'text' };
    return { kind: 'list', item, commaSeparated: true };
  }
  const type = scalarType(column, driver, dialect);
  return column.isArray ? { kind: 'list', item: type } : type;
}

function scalarType(column: ColumnMetadata, driver: Driver, { family }: Dialect): ValueType {
  const declared = column.type;
  if (column.enum) return { kind: 'enum', choices: column.enum };
  if (declared === 'uuid' || column.generationStrategy === 'uuid') return { kind: 'uuid' };
  if (declared === Boolean || declared === 'boolean' || declared === 'bool') {
    return { kind: 'boolean' };
  }
  if (declared === 'simple-json' || declared === 'json') return { kind: 'json' };

  const name = driver.normalizeType(column).toLowerCase();
  const precision = column.precision ?? undefined;
  if (name in INTEGER_BITS) {
    const span = 2 ** INTEGER_BITS[name];
    const min = column.unsigned ? 0 : -span / 2;
    return { kind: 'integer', min, max: min + span - 1 };
  }
  if (/^(bigint|int8|int64|unsigned big int)$/.test(name)) {
    const min = column.unsigned ? 0n : -(2n ** 63n);
    return { kind: 'bigint', min, max: min + 2n ** 64n - 1n };
  }
  if (/^(decimal|numeric|dec|number)$/.test(name)) {
    const digits = precision ?? (family === 'mysql' ? 10 : undefined);
    return {
      kind: 'decimal',
      precision: digits,
      scale: column.scale ?? (digits === undefined ? undefined : 0),
      significantDigits: family === 'sqlite' ? 15 : undefined,
    };
  }
  if (/^(float|real|double)/.test(name)) {
    const single = name === (family === 'mysql' ? 'float' : 'real') && family !== 'sqlite';
    return { kind: 'float', max: single ? MAX_FLOAT32 : Number.MAX_VALUE };
  }
  if (name === 'date') return { kind: 'date' };
  const fractionDigits = precision ?? (family === 'mysql' ? 0 : undefined);
  if (name === 'time' || name === 'time without time zone') return { kind: 'time', fractionDigits };
  if (name === 'timestamp' && family === 'mysql') {
    return { kind: 'instant', fractionDigits, min: 1000, max: 2 ** 31 * 1000 - 1 };
  }
  if (/^(timestamp|datetime|smalldatetime)/.test(name)) return { kind: 'instant', fractionDigits };
  if (/blob|binary|bytea/.test(name)) return { kind: 'binary' };
  if (/char|text|clob|string/.test(name)) {
    const implied = family === 'mysql' && name === 'varchar' ? 255 : undefined;
    return { kind: 'text', maxLength: Number(column.length) || implied };
  }
  // Whatever else a driver has (jsonb, inet, interval, geometry…) is the database's to judge.
  return { kind: 'json' };
}

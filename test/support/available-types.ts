import { DataSource } from 'typeorm';
import { COLUMN_SAMPLES, UNAVAILABLE_TYPES } from './column-samples.js';
import { DRIVER, IS_SQLITE } from './database.js';

export const unopened = new DataSource({ type: DRIVER, database: ':memory:' } as any);

/** Whether the database under test can have a column of a type. */
export function isAvailable(type: string) {
  const isListed = unopened.driver.supportedDataTypes.includes(type as any);
  return (isListed || /^simple-|^uuid$/.test(type)) && !UNAVAILABLE_TYPES.includes(type);
}

/** Names that a server's driver turns into another type's. */
const ALIASES = /^(float[48]|int[248]|timestamptz|timetz|varbit|dec|fixed|national (var)?char)$/;

/** The types that have a codec of their own. */
export const CODEC_TYPES = Object.keys(COLUMN_SAMPLES).filter(
  (type) => isAvailable(type) && (IS_SQLITE || !ALIASES.test(type)),
);

import type { DataSource } from 'typeorm';
import { SerializerConfigError } from '../errors.js';

/** Where the library got a row that it has handed to the app. */
export interface RowOrigin {
  readonly dataSource: DataSource;
  /** Who wrote it. A write's own response is exempt from the scope. */
  readonly writtenBy?: { readonly user: unknown };
}

/** The rows belong to the app, so what is known of them is kept beside them. */
const origins = new WeakMap<object, RowOrigin>();

/** Notes where rows came from, so that their relations are read from the same database. */
export function rememberOrigin(rows: readonly object[], origin: RowOrigin): void {
  for (const row of rows) origins.set(row, origin);
}

/** Where a row came from, if the library gave it. */
export function originOf(row: object): RowOrigin | undefined {
  return origins.get(row);
}

/** The refusal of rows whose relations are in more than one database. */
export function mixedSources(culprit: string): SerializerConfigError {
  return new SerializerConfigError(
    culprit,
    'it was given rows from different data sources',
    "Render each data source's rows in a call of their own, with its `manager`",
  );
}

/** Refuses rows inside plain data that are known to come from another database than the one to be read. */
export function assertOneSource(
  rows: readonly object[],
  dataSource: DataSource,
  culprit: string,
): void {
  if (rows.some((row) => (originOf(row)?.dataSource ?? dataSource) !== dataSource))
    throw mixedSources(culprit);
}

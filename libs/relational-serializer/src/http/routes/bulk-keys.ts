import type { Row } from '../../db/entities/row.js';
import { SerializerConfigError } from '../../errors.js';
import type { Operation } from '../../plan/operation.js';

/** Reads the keys of a bulk edit, and finds their rows within the user's scope and the URL's parent. */
export interface BulkKeys {
  /** The row that each item of a list names, and the items without their keys. With `findsEach`, no key is taken on trust. */
  inBody(
    operation: Operation,
    body: unknown,
    findsEach?: boolean,
  ): Promise<{ rows: Row[]; bodies: unknown[] }>;
  /** The rows that the query string names, each once. With `findsEach`, the 404 says which is missing. */
  inQuery(operation: Operation, findsEach?: boolean): Promise<NamedRow[]>;
}

/** A row that a query string names, with its first place there and its key in words. */
export interface NamedRow {
  readonly row: Row;
  readonly index: number;
  readonly key: string;
}

/** The error for a bulk edit on a route that has no keys for one. */
export function noBulkKeys(verb: string): SerializerConfigError {
  return new SerializerConfigError(
    verb,
    'this route is no bulk edit',
    'Call it in a resource that has `bulk`',
  );
}

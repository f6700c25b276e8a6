import { Budget, type Bounds } from '../../db/budget.js';
import { validationError } from '../../errors.js';

/** Bounds on what a client can make the server hold. A body's are checked before any query. */
export interface SerializerLimits {
  /** How deeply objects may nest, in a body and in `?fields=` or `?expand=`. The default is 16. */
  depth: number;
  /** The most items in one list. The default is 10,000. */
  listItems: number;
  /** The most objects and lists in a body, and parts in a multipart one. The default is 100,000. */
  objects: number;
  /** The largest JSON value, and the largest JSON or urlencoded body that none of the app's parsers takes, in bytes. The default is 2 MiB. */
  bodyBytes: number;
  /** The largest multipart body, in bytes. The default is 16 MiB. */
  multipartBytes: number;
  /** The most values of any kind, at any depth, in an HTTP body. The default is 200,000. */
  values: number;
  /** The most references and owned rows in an HTTP body. The default is 100,000. */
  relatedRows: number;
  /** The most files in a multipart body. The default is 1,000. */
  files: number;
  /** The most objects and list items in an HTTP response. The default is 250,000. */
  responseObjects: number;
  /**
   * The most stored rows that one HTTP request may hold at once to change them, or for its callbacks.
   * Owned rows are deleted and restored in batches, unless `onChange` is to hear of them. The default is 100,000.
   */
  storedRows: number;
  /**
   * The most bytes of stored values that one HTTP request may hold at once, and that its response may show.
   * A value counts for about the memory that it takes, which is at least 16 bytes more than its length. The default is 32 MiB.
   */
  storedBytes: number;
}

/** The limits of an app that sets none. */
export const DEFAULT_LIMITS: SerializerLimits = {
  depth: 16,
  listItems: 10_000,
  objects: 100_000,
  bodyBytes: 2 * 1024 * 1024,
  multipartBytes: 16 * 1024 * 1024,
  values: 200_000,
  relatedRows: 100_000,
  files: 1000,
  responseObjects: 250_000,
  storedRows: 100_000,
  storedBytes: 32 * 1024 * 1024,
};

/** The budget of one request's stored rows. */
export function storedRowsBudget(max: number): Budget {
  return budgetOf(max, 'stored rows');
}

/** New bounds for the selects of an HTTP request. A call of the app's own has none. */
export function boundsOf(
  { request }: { readonly request?: object },
  limits: SerializerLimits,
): Bounds {
  return {
    rows: request && storedRowsBudget(limits.storedRows),
    bytes: request && budgetOf(limits.storedBytes, 'bytes of stored values'),
  };
}

function budgetOf(max: number, what: string): Budget {
  return new Budget(max, () => {
    const message = `the request would hold more than ${max} ${what} at once`;
    return validationError([], 'limit_exceeded', message, { max });
  });
}

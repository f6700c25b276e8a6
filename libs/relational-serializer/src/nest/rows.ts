import type { ObjectLiteral } from 'typeorm';
import type { Where } from '../decorators/context.js';
import { oneOf, SerializerConfigError } from '../errors.js';
import type { Page } from '../list/page.js';
import { noBulkKeys } from './routes/bulk-keys.js';

/** The rows that the request's user may see through the route's DTO. */
export abstract class SerializerRows<Entity = ObjectLiteral> {
  /** The page that the query string asks for. Return it as it is, and the interceptor shows it. */
  abstract page(where?: Where<Entity>): Promise<Page<Entity>>;
  /** One row, or a 404. In a `ResourceController` the default is the row that the URL names. */
  abstract one(where?: Where<Entity>): Promise<Entity>;
  /** Deletes a row with its links and the rows it owns. One that others still need is a 409. */
  abstract destroy(row: Entity): Promise<void>;

  /** In a resource with `bulk`, deletes the rows whose keys the query string has, all or none. */
  destroyMany(): Promise<void> {
    return Promise.reject(noBulkKeys('rows.destroyMany'));
  }

  /** The same as `page`, over the soft-deleted rows. */
  trash(where?: Where<Entity>): Promise<Page<Entity>>;
  trash(): Promise<Page<Entity>> {
    return Promise.reject(notInStandIn('trash'));
  }

  /**
   * Brings a soft-deleted row back, with the owned rows that were deleted with it, or is a 404. In a
   * `ResourceController` the default is the row that the URL names.
   */
  restore(where?: Where<Entity>): Promise<Entity>;
  restore(): Promise<Entity> {
    return Promise.reject(notInStandIn('restore'));
  }

  /**
   * Makes or breaks the link of one of the route's `toggles`, and gives the row. Unless `on` says
   * otherwise, a DELETE breaks the link and any other method makes it.
   *
   * @example
   * return rows.toggle('like', await rows.one({ id }));
   */
  toggle(name: string, row: Entity, on?: boolean): Promise<Entity>;
  toggle(name: string): Promise<Entity> {
    // A subclass that stands in for this one in a test has no toggles, and need not have the method.
    return Promise.reject(unknownToggle(name, []));
  }

  /**
   * The totals that `summary` declares, over every row that the query's filters and search match.
   * Return them as they are.
   *
   * @example
   * @Get('totals') totals(@Rows({ summary: { rows: { fn: 'count' } } }) rows: SerializerRows) { return rows.summary(); }
   */
  summary(where?: Where<Entity>): Promise<Record<string, unknown>>;
  summary(): Promise<Record<string, unknown>> {
    return Promise.reject(noSummary());
  }

  /**
   * Every row that the query's filters and search match, in its order and as it is shown. Rows are
   * read in batches as they are asked for. Returned from a handler, they are sent as NDJSON, or as
   * CSV if the path ends in `.csv`.
   *
   * @example
   * for await (const invoice of rows.stream()) sheet.addRow(invoice);
   */
  stream(where?: Where<Entity>): AsyncIterable<Record<string, unknown>>;
  stream(): AsyncIterable<Record<string, unknown>> {
    throw notInStandIn('stream');
  }
}

function notInStandIn(method: string): SerializerConfigError {
  return new SerializerConfigError(
    `rows.${method}`,
    'this stand-in has no rows',
    `Give it a \`${method}\``,
  );
}

/** The error for totals that nothing declares. */
export function noSummary(): SerializerConfigError {
  return new SerializerConfigError(
    'rows.summary',
    'there are no totals',
    'Declare them in the `summary` of @Rows',
  );
}

/** The error for a toggle that nothing declares. */
export function unknownToggle(name: string, known: readonly string[]): SerializerConfigError {
  const remedy = known.length > 0 ? oneOf(known) : 'Declare it in the `toggles` of @Rows';
  return new SerializerConfigError('rows.toggle', `there is no toggle "${name}"`, remedy);
}

import type { ObjectLiteral } from 'typeorm';
import type { Where } from '../decorators/context.js';
import type { Page } from '../list/page.js';

/** The rows that the request's user may see through the route's DTO. */
export abstract class SerializerRows<Entity = ObjectLiteral> {
  /** The page that the query string asks for. Return it as it is, and the interceptor shows it. */
  abstract page(where?: Where<Entity>): Promise<Page<Entity>>;
  /** One row, or a 404. In a `ResourceController` the default is the row that the URL names. */
  abstract one(where?: Where<Entity>): Promise<Entity>;
  /** Deletes a row with its links and the rows it owns. One that others still need is a 409. */
  abstract destroy(row: Entity): Promise<void>;

  /** In a resource with `bulk`, deletes the rows whose keys the query string has, all or none. */
  abstract destroyMany(): Promise<void>;

  /** The same as `page`, over the soft-deleted rows. */
  abstract trash(where?: Where<Entity>): Promise<Page<Entity>>;

  /**
   * Brings a soft-deleted row back, with the owned rows that were deleted with it, or is a 404. In a
   * `ResourceController` the default is the row that the URL names.
   */
  abstract restore(where?: Where<Entity>): Promise<Entity>;

  /**
   * Makes or breaks the link of one of the route's `toggles`, and gives the row. Unless `on` says
   * otherwise, a DELETE breaks the link and any other method makes it.
   *
   * @example
   * return rows.toggle('like', await rows.one({ id }));
   */
  abstract toggle(name: string, row: Entity, on?: boolean): Promise<Entity>;

  /**
   * The totals that `summary` declares, over every row that the query's filters and search match.
   * Return them as they are.
   *
   * @example
   * @Get('totals') totals(@Rows({ summary: { rows: { fn: 'count' } } }) rows: SerializerRows) { return rows.summary(); }
   */
  abstract summary(where?: Where<Entity>): Promise<Record<string, unknown>>;

  /**
   * Every row that the query's filters and search match, in its order and as it is shown. Rows are
   * read in batches as they are asked for. Returned from a handler, they are sent as NDJSON, or as
   * CSV if the path ends in `.csv`.
   *
   * @example
   * for await (const invoice of rows.stream()) sheet.addRow(invoice);
   */
  abstract stream(where?: Where<Entity>): AsyncIterable<Record<string, unknown>>;
}

import type { Type } from '@nestjs/common';
import type { ObjectLiteral } from 'typeorm';
import type { ActionName, SerializerContext } from '../../decorators/context.js';
import type { Awaitable } from '../../values/awaitable.js';
import type { ContractOptions, RowsOptions } from '../routes/route-options.js';

/** Options of `ResourceController`. */
export interface ResourceOptions<Entity = ObjectLiteral, Parent = ObjectLiteral, Dto = unknown>
  extends RowsOptions<Entity, Dto>, ContractOptions {
  /** The routes to serve, and the declared actions. `update` is both `put` and `patch`. The default is all. */
  only?: readonly (
    'list' | 'retrieve' | 'create' | 'update' | 'put' | 'patch' | 'destroy' | ActionName
  )[];
  /**
   * The unique column, or columns, that name a row in the URL. The default is the primary key.
   *
   * @example
   * lookup: ['line', 'place'] // GET /seats/:line/:place
   */
  lookup?: (keyof Entity & string) | readonly (keyof Entity & string)[];
  /** The name of that route parameter, for a key of one column. The default is `lookup`, or else `id`. */
  param?: string;
  /** The row that the URL nests this resource under. It has to exist and be in its DTO's scope. */
  parent?: {
    /** The parent's DTO. */
    dto: Type;
    /** This entity's to-one relation to the parent. */
    relation: keyof Entity & string;
    /** The route parameter that names the parent. */
    param: string;
    /** The parent's unique column that the parameter holds. The default is its primary key. */
    lookup?: keyof Parent & string;
  };
  /** Says whether the user may take `context.action`; if not, it is a 403. A list or a create has no row. */
  allow?(context: SerializerContext, row: Entity | undefined, parent: Parent): Awaitable<unknown>;
  /** Lets a PUT create the row under the key in its URL. */
  createOnPut?: boolean;
  /** Lets a PUT leave required fields out, as a PATCH does. */
  partialPut?: boolean;
  /**
   * The writes that take many rows, all or none: a list in `POST /` and `PATCH /`, and keys in `DELETE /?id=1&id=2`
   * or, for a declared action, in `POST /close?id=1&id=2`. `true` is `['create']`.
   */
  bulk?: boolean | readonly ('create' | 'update' | 'destroy' | ActionName)[];
  /** Lets each write take `?dryRun=true`, which answers as the real request would and stores nothing. */
  dryRun?: boolean;
  /** Serves the soft-deleted rows as `GET /trash`, and `POST /:id/restore`. */
  trash?: boolean;
  /** With `trash`, serves `DELETE /trash/:id`, which deletes a row for good. */
  purge?: boolean;
  /** Serves every row of the list as `GET /export.csv` and `GET /export.ndjson`. */
  export?: boolean;
  /**
   * Serves `POST /import`, which takes CSV, NDJSON or a JSON list. A row whose key the user's scope has is
   * updated, and any other is created. `true` matches rows by the `lookup`.
   */
  import?:
    | boolean
    | {
        /** The unique column, or columns, that match a file's row with a stored one. */
        by: (keyof Entity & string) | readonly (keyof Entity & string)[];
      };
}

/** Whether `only` keeps a route. */
export function serves(
  { only }: ResourceOptions,
  route: NonNullable<ResourceOptions['only']>[number],
): boolean {
  return (
    !only || only.includes(route) || (['put', 'patch'].includes(route) && only.includes('update'))
  );
}

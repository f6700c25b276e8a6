import type { BodyPath } from '../../input/issues.js';
import type { Row } from '../../orm/entities/row.js';
import type { Column } from '../../orm/schema/column.js';
import type { Table } from '../../orm/schema/table.js';
import type { Draft } from './draft.js';

/** A row and the columns of it that are to be written. */
export interface ChangedRow<R extends Row = Row> {
  readonly row: R;
  readonly columns: readonly Column[];
}

/** One kind of change to some rows of one table. Every statement that a write sends is one of these. */
export type Change = { readonly table: Table } & (
  | { readonly kind: 'create'; readonly rows: readonly Draft[] }
  | {
      /** An `interim` value is held only until a later change, and is no news to the app. */
      readonly kind: 'update' | 'interim' | 'restore';
      readonly rows: readonly ChangedRow<Draft>[];
    }
  | {
      /** It is soft where the table has a delete date. */
      readonly kind: 'delete';
      readonly rows: readonly { readonly row: Row; readonly bodyPath: BodyPath }[];
    }
  // What keeps a tree in order: its nodes' paths or bounds, and the pairs of its closure table.
  | { readonly kind: 'place'; readonly rows: readonly ChangedRow[] }
  | { readonly kind: 'pair' | 'unpair'; readonly rows: readonly Row[] }
);

import type { Row, RowRegistry } from '../../db/entities/row.js';
import type { Column } from '../../db/schema/column.js';
import type { Join, Table, UniqueKey } from '../../db/schema/table.js';
import type {
  BaseLink,
  BoundDto,
  Link,
  Plan,
  RelationQuery,
  RowSerializers,
} from '../../plan/model/plan.js';
import type { WayIn } from '../../read/rules/freezes.js';
import type { BodyPath } from '../../values/issues.js';
import type { FieldValue } from '../input/row-input.js';
import type { Draft } from './draft.js';

/** A field of one row, with what was sent for it. */
export interface FieldTask {
  readonly draft: Draft;
  readonly entry: FieldValue;
}

/** A row that a relation no longer has. */
export interface DroppedRow {
  readonly row: Row;
  /** Where to report it if the row cannot go. */
  readonly bodyPath: BodyPath;
}

/** Rows of one table that are to be deleted together. */
export interface Removal {
  readonly table: Table;
  readonly rows: readonly DroppedRow[];
  /** The DTO that says which rows go with them. */
  readonly boundDto?: BoundDto;
  /** The DTOs whose `allow` holds for them. */
  readonly serializers?: RowSerializers;
  /** For a purge, which deletes them although they have a delete date: the tables of their owners. */
  readonly forGood?: readonly string[];
  /** The foreign keys that refuse a soft delete of them, as they would a real one. */
  readonly restrictedBy?: readonly Join[];
  /** Whether others may refer to them, in which case they stay. */
  readonly shared?: boolean;
  /** Whether they can go only once their owner has been saved and points elsewhere. */
  readonly late?: boolean;
  /** How many owners of theirs go too. */
  readonly depth?: number;
  /** Stands for `rows` that are too many to hold, and are found and deleted a batch at a time. */
  readonly inBatches?: {
    readonly owners: Removal;
    readonly dependent: Dependent;
    /** The rows that go after them. */
    readonly seen: RowRegistry;
  };
}

/** Whether some rows only get a delete date. */
export function isSoft({ table, forGood }: Pick<Removal, 'table' | 'forGood'>): boolean {
  return table.deleteDate !== undefined && !forGood;
}

/** A relation that a DTO writes. Its links or rows go when the DTO's row is deleted. */
export interface Dependent {
  readonly relationQuery: RelationQuery;
  readonly link: Exclude<Link, { kind: 'inline' }>;
}

/** The links and related rows that one relation field drops, over all its parents. */
export interface DroppedRelation {
  readonly relationQuery: RelationQuery;
  readonly link: BaseLink;
  /** The DTO of owned rows, which says what goes with one that is deleted. */
  readonly boundDto?: BoundDto;
  readonly joinRows: DroppedRow[];
  readonly targets: DroppedRow[];
}

/** One parent's list in a field with `position`, and the items that the body names. */
export interface OrderedList extends FieldTask {
  readonly relationQuery: RelationQuery;
  /** The child or join row of each item. One that gets its link now is a draft. */
  readonly items: { readonly row: Row; readonly bodyPath: BodyPath; readonly isAdded: boolean }[];
  /** The rows that leave the list. */
  readonly leaving: Row[];
}

/** What one phase has decided about rows and the links between them. */
export interface RowChanges {
  /** Rows to insert or update, owners before the rows they own. */
  readonly drafts: Draft[];
  /** Stored rows that get a new link, each with the join that links it. */
  readonly linked: { readonly row: Row; readonly join: Join }[];
  readonly dropped: DroppedRelation[];
  readonly ordered: OrderedList[];
}

/** The drafts that one plan of one DTO has read. */
export interface DraftGroup {
  readonly plan: Plan;
  readonly drafts: readonly Draft[];
}

/** A body, matched with the stored rows. Its references have not been looked up yet. */
export interface MatchedBody extends RowChanges {
  /** The drafts that have a DTO, from the top of the body down. */
  readonly groups: DraftGroup[];
  /** Fields of references, which wait so that each target is looked up once. */
  readonly references: FieldTask[];
}

/** Everything that a write is going to do. */
export interface Changes {
  readonly groups: readonly DraftGroup[];
  readonly drafts: readonly Draft[];
  /** In the order that they can run. */
  readonly removals: readonly Removal[];
  /** Stored rows that get a new link, with the joins that link them. */
  readonly linked: RowRegistry<Join[]>;
  /** The relation of a toggle, which no draft has an entry for. */
  readonly toggle?: WayIn;
}

/** What one kind of write hands to the phases that all kinds share. */
export interface PlannedWrite {
  /** The rows that the caller gets back. */
  readonly roots: readonly Draft[];
  readonly changes: Changes;
}

/** The changes of a phase that has not begun. */
export function noRowChanges(): RowChanges {
  return { drafts: [], linked: [], dropped: [], ordered: [] };
}

/**
 * A unique value that one row of the write gives up and another takes. Databases check a unique
 * key row by row, so the holder has to give it up first.
 */
export interface Handover {
  readonly key: UniqueKey;
  readonly holder: Draft;
  readonly taker: Draft;
}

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
      readonly kind: 'delete';
      readonly forGood?: Removal['forGood'];
      readonly rows: readonly { readonly row: Row; readonly bodyPath: BodyPath }[];
    }
  // What keeps a tree in order: its nodes' paths or bounds, and the pairs of its closure table.
  | { readonly kind: 'place'; readonly rows: readonly ChangedRow[] }
  | { readonly kind: 'pair' | 'unpair'; readonly rows: readonly Row[] }
);

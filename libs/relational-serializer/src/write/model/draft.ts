import type { EntityMetadata } from 'typeorm';
import type { BodyPath } from '../../values/issues.js';
import type { FieldValue, RowInput } from '../input/row-input.js';
import {
  copyEntity,
  getLoadedRelation,
  metadataOf,
  newEntity,
  setLoadedRelation,
} from '../../db/entities/hydration.js';
import { Row } from '../../db/entities/row.js';
import { constantDefaultOf } from '../../db/schema/column-default.js';
import type { Column } from '../../db/schema/column.js';
import type { RelationMetadata } from '../../db/schema/metadata.js';
import type { Join, Table } from '../../db/schema/table.js';
import type { RowSerializers } from '../../plan/model/plan.js';
import { memoField } from '../../values/memo.js';
import { cached, isNil, isObject } from '../../values/objects.js';

/** A foreign key that has to wait until the row it points at is inserted. */
export interface PendingForeignKey {
  readonly join: Join;
  readonly target: Draft;
}

const NONE: readonly never[] = [];

const defaultsByClass = memoField<Map<EntityMetadata, Map<Column, unknown>>>();

/** The constant defaults of one class of row, less those of columns that the class initialises itself. */
function defaultsOf(table: Table, metadata: EntityMetadata): ReadonlyMap<Column, unknown> {
  return cached(
    defaultsByClass(table, () => new Map()),
    metadata,
    () => {
      const initial = newEntity(metadata);
      const columns = table.columns.filter(
        (column) =>
          !column.isKey &&
          !column.generated &&
          column.read(initial) === undefined &&
          metadata.findColumnWithDatabaseName(column.metadata.databaseName),
      );
      return new Map(
        columns
          .map((column) => [column, constantDefaultOf(column)] as const)
          .filter(([, value]) => value !== undefined),
      );
    },
  );
}

/** A row as it is to be saved: a new one, or a changed copy of a stored one. */
export class Draft extends Row {
  /** What the client sent for it. A link, or a row that is only re-pointed, has nothing. */
  input?: RowInput;
  /** Its values, the server's too. */
  entries: readonly FieldValue[] = NONE;
  /** The DTOs whose `allow` and scope hold for it. */
  serializers?: RowSerializers;
  /** Columns that the client may not change, although a composite foreign key includes them. */
  fixedColumns: readonly Column[] = NONE;
  /** The row whose field it is written through. */
  owner?: Draft;
  pendingForeignKeys: readonly PendingForeignKey[] = NONE;
  /** Columns to write although they may be as stored: those with a temporary value, or with a client's guess. */
  overwritten: readonly Column[] = NONE;
  /** Whether it, or anything written through it, changes. */
  hasChanges: boolean;
  /** Whether it has been, or never had to be, inserted. */
  exists: boolean;

  constructor(
    table: Table,
    readonly bodyPath: BodyPath,
    readonly stored?: Row,
    /** The class of a new row, which in an inheritance tree may be a child's. */
    metadata = table.metadata,
  ) {
    super(table, stored ? copyEntity(table, stored.entity) : newEntity(metadata), stored?.record);
    this.exists = stored !== undefined;
    this.hasChanges = !this.exists;
    if (stored) return;
    this.clearBlankKeys();
    // Rules and hooks have to see the row as it is going to be stored.
    for (const [column, value] of defaultsOf(table, metadata))
      this.set(column, typeof value === 'object' ? constantDefaultOf(column) : value);
  }

  /** Whether a new row has a column's default, and nobody has given it a value. */
  holdsDefault(column: Column): boolean {
    const value = this.stored
      ? undefined
      : defaultsOf(this.table, metadataOf(this.table, this.entity)).get(column);
    return (
      value !== undefined &&
      column.same(this.get(column), value) &&
      !this.entries.some(({ field }) => field.writes.includes(column))
    );
  }

  /** Leaves the defaults to the database again, so that listeners see what `save()` would show them. */
  clearDefaults(): void {
    const metadata = metadataOf(this.table, this.entity);
    for (const column of defaultsOf(this.table, metadata).keys())
      if (this.holdsDefault(column)) this.set(column, undefined);
  }

  /** Whether the write changes it. A row that is only linked or detached has no input, and always does. */
  get isWritten(): boolean {
    return this.hasChanges || !(this.input ?? this.owner);
  }

  /** Marks it, and the rows above it, as changing. */
  markChanged(): void {
    this.hasChanges = true;
    this.owner?.markChanged();
  }

  /** Sets a foreign key of this row. */
  setForeignKey(join: Join, target: Row | null): void {
    if (join.relation) setLoadedRelation(this.entity, join.relation, target && target.entity);
    if (this.pendingForeignKeys.length > 0) this.forgetPending(join);
    if (target instanceof Draft && !target.exists)
      this.pendingForeignKeys =
        this.pendingForeignKeys.length > 0
          ? [...this.pendingForeignKeys, { join, target }]
          : [{ join, target }];
    else this.copyKey(join, target);
  }

  /** Copies the keys of rows inserted since, and says whether all are there. */
  resolveForeignKeys(): boolean {
    const pending = this.pendingForeignKeys;
    for (let at = 0; at < pending.length; at++) if (!pending[at].target.exists) return false;
    for (let at = 0; at < pending.length; at++) this.copyKey(pending[at].join, pending[at].target);
    this.pendingForeignKeys = NONE;
    return true;
  }

  /** The columns that an update has to write. */
  changedColumns(): Column[] {
    return this.table.columns.filter((column) => this.changes(column));
  }

  override changes(column: Column): boolean {
    const value = this.get(column);
    const before = this.stored?.get(column);
    if (value === undefined) return false;
    if (this.overwritten.includes(column)) return true;
    if (value === before) return false;
    const { isPrimary, isUpdate, isVirtualProperty, asExpression } = column.metadata;
    if (isPrimary || !isUpdate || isVirtualProperty || asExpression) return false;
    return before === undefined || !column.same(this.exact(column), this.stored!.exact(column));
  }

  /** Whether it gives any of some columns a value, as a new row does to all. */
  setsAny(columns: readonly Column[]): boolean {
    return !this.stored || columns.some((column) => this.changes(column));
  }

  /** The changed columns, and the foreign keys that wait for a new row. */
  columnsToWrite(): Column[] {
    const changed = this.changedColumns();
    return this.table.columns.filter(
      (column) => changed.includes(column) || this.isPendingForeignKey(column),
    );
  }

  /** Whether a column is a foreign key that waits for a new row. */
  isPendingForeignKey(column: Column): boolean {
    return this.pendingForeignKeys.some(({ join }) => join.fromColumns.includes(column));
  }

  /** Runs the app's code on the entity, and follows any to-one relation that it reassigns. */
  async runUserCode(code: () => unknown): Promise<void> {
    const { entity, table } = this;
    const relations = table.metadata.relationsWithJoinColumns;
    // `save()` also takes a bare key in place of the related row.
    const valueOf = (relation: RelationMetadata): unknown =>
      relation.isLazy || table.column(relation.propertyPath)
        ? getLoadedRelation(entity, relation)
        : relation.getEntityValue(entity);
    const before = relations.map(valueOf);
    await code();
    relations.forEach((relation, index) => {
      const now = valueOf(relation);
      if (now === before[index] || now === undefined) return;
      const [join] = table.joinsOf(relation);
      const target = now === null ? null : new Row(join.to, isObject(now) ? now : {});
      if (target && !isObject(now)) target.set(join.toColumns[0], now);
      this.setForeignKey(join, now === this.owner?.entity ? this.owner : target);
    });
  }

  /** A class may initialise its generated key to `null` or 0, and `save()` still has one generated. */
  private clearBlankKeys(): void {
    for (const column of this.table.primary) {
      if (!column.metadata.isGenerated) continue;
      const value = this.get(column);
      if (value === null || value === 0 || value === '0') this.set(column, undefined);
    }
  }

  private forgetPending({ fromColumns: [column] }: Join): void {
    this.pendingForeignKeys = this.pendingForeignKeys.filter(
      ({ join }) => join.fromColumns[0] !== column,
    );
  }

  private copyKey({ fromColumns, toColumns }: Join, target: Row | null): void {
    for (let index = 0; index < fromColumns.length; index++) {
      const column = fromColumns[index];
      if (target) this.set(column, target.get(toColumns[index]));
      else if (column.metadata.isNullable && !this.fixedColumns.includes(column))
        this.set(column, null);
    }
  }
}

/** Whether the rules take a draft for a new row. Bringing back a soft-deleted join row creates a link. */
export function isCreated(draft: Draft): boolean {
  const { deleteDate } = draft.table;
  if (!draft.stored) return true;
  const isLinkOnly = !draft.input || draft.input.subject.isNew;
  return (
    !!deleteDate &&
    isLinkOnly &&
    draft.get(deleteDate) === null &&
    !isNil(draft.stored.get(deleteDate))
  );
}

/** Whether a stored row only gives up foreign keys, and so belongs to nobody afterwards. */
export function isDetached(draft: Draft): boolean {
  if (!draft.stored || draft.input || draft.owner) return false;
  const keys = draft.changedColumns().filter(({ metadata }) => metadata.referencedColumn);
  return keys.length > 0 && keys.every((column) => draft.get(column) === null);
}

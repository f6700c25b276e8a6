import type { Place } from '../../input/issues.js';
import type { Entry, RowInput } from '../../input/row-input.js';
import { copyEntity, held, hold, newEntity } from '../../orm/entities/hydration.js';
import { Row } from '../../orm/entities/row.js';
import type { Column } from '../../orm/schema/column.js';
import type { Hop, Table } from '../../orm/schema/table.js';
import { isBag } from '../../values/objects.js';

/** A foreign key that has to wait until the row it points at is inserted. */
export interface Pointer {
  readonly hop: Hop;
  readonly target: Draft;
}

const NONE: readonly never[] = [];

/** A row as it is to be saved: a new one, or a changed copy of a stored one. */
export class Draft extends Row {
  /** What the client sent for it. A link, or a row that is only re-pointed, has nothing. */
  input?: RowInput;
  /** Its values, the server's too. */
  entries: readonly Entry[] = NONE;
  /** The row whose field it is written through. */
  owner?: Draft;
  pointers: readonly Pointer[] = NONE;
  /** Whether it, or anything written through it, changes. */
  touched: boolean;
  /** Whether it has been, or never had to be, inserted. */
  exists: boolean;

  constructor(
    table: Table,
    readonly place: Place,
    readonly stored?: Row,
  ) {
    super(
      table,
      stored ? copyEntity(table, stored.entity) : newEntity(table.metadata),
      stored?.record,
    );
    this.exists = stored !== undefined;
    this.touched = !this.exists;
  }

  /** Marks it, and the rows above it, as changing. */
  touch(): void {
    this.touched = true;
    this.owner?.touch();
  }

  /** Sets a foreign key of this row. */
  point(hop: Hop, target: Row | null): void {
    if (hop.relation) hold(this.entity, hop.relation, target && target.entity);
    if (this.pointers.length > 0) {
      this.pointers = this.pointers.filter(
        (other) => other.hop.fromColumns[0] !== hop.fromColumns[0],
      );
    }
    if (target instanceof Draft && !target.exists)
      this.pointers =
        this.pointers.length > 0 ? [...this.pointers, { hop, target }] : [{ hop, target }];
    else this.copyKey(hop, target);
  }

  /** Copies the keys of rows inserted since, and says whether all are there. */
  settle(): boolean {
    if (!this.pointers.every(({ target }) => target.exists)) return false;
    for (const { hop, target } of this.pointers) this.copyKey(hop, target);
    this.pointers = NONE;
    return true;
  }

  /** The columns that an update has to write. */
  changedColumns(): Column[] {
    const stored = this.stored!;
    return this.table.columns.filter((column) => {
      const value = this.get(column);
      const before = stored.get(column);
      if (value === before || value === undefined) return false;
      const { isPrimary, isUpdate, isVirtualProperty, asExpression } = column.metadata;
      if (isPrimary || !isUpdate || isVirtualProperty || asExpression) return false;
      return before === undefined || !column.same(value, before);
    });
  }

  /** Whether a column is a foreign key that waits for a new row. */
  awaits(column: Column): boolean {
    return this.pointers.some(({ hop }) => hop.fromColumns.includes(column));
  }

  /** Runs the app's code on the entity, and follows any to-one relation that it reassigns. */
  async exposedTo(code: () => unknown): Promise<void> {
    const { entity, table } = this;
    const relations = table.metadata.relationsWithJoinColumns;
    const before = relations.map((relation) => held(entity, relation));
    await code();
    relations.forEach((relation, index) => {
      const now = held(entity, relation);
      if (now === before[index] || now === undefined) return;
      const [hop] = table.route(relation);
      const target = isBag(now) ? new Row(hop.to, now) : null;
      this.point(hop, now === this.owner?.entity ? this.owner : target);
    });
  }

  private copyKey({ fromColumns, toColumns }: Hop, target: Row | null): void {
    fromColumns.forEach((column, index) => {
      if (target) this.set(column, target.get(toColumns[index]));
      else if (column.metadata.isNullable) this.set(column, null);
    });
  }
}

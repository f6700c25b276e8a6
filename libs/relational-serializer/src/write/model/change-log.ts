import { metadataOf } from '../../db/entities/hydration.js';
import { Row, RowRegistry } from '../../db/entities/row.js';
import type { Column } from '../../db/schema/column.js';
import { type Join, sameJoin, type Table } from '../../db/schema/table.js';
import type { SerializerChange } from '../../decorators/changes.js';
import type { ShownColumns } from '../../plan/compile/shown-columns.js';
import { type AnyObject, isNil, writePath } from '../../values/objects.js';
import type { Change } from './changes.js';
import { Draft, isDetached } from './draft.js';

/** Turns the changes that a write has sent into those that `onChange` is told of. */
export class ChangeLog {
  /** A savepoint that is rolled back cuts this list short again. */
  readonly changes: SerializerChange[] = [];
  private readonly ofDrafts = new RowRegistry<SerializerChange>();
  private readonly states = new WeakMap<SerializerChange, Row[]>();

  constructor(
    private readonly shown: ShownColumns,
    /** Whether the write has a body, in which its rows have a place. */
    private readonly hasBody: boolean,
  ) {}

  /** Notes a change at once, since listeners and hooks may alter its entities afterwards. */
  record(change: Change): void {
    const { table } = change;
    switch (change.kind) {
      case 'create':
      case 'pair':
        return change.rows.forEach((row) => this.recordWhole('create', row));
      case 'delete':
        return change.rows.forEach(({ row }) => this.recordWhole('delete', row));
      case 'unpair':
        return change.rows.forEach((row) => this.recordWhole('delete', row));
      case 'update':
      case 'restore':
        return change.rows.forEach(({ row, columns }) => this.recordUpdate(row, columns));
      case 'place':
        for (const { row, columns } of change.rows) {
          const entry =
            this.ofDrafts.get(row) ?? this.add('update', row, { before: {}, after: {} });
          entry.columns.push(
            ...propertiesOf(table, row, columns)
              .map(({ name }) => name)
              .filter((name) => !entry.columns.includes(name)),
          );
        }
    }
  }

  /** The keys of a change's row as it is now, and then as it was. For a link, they are the junction row's. */
  statesOf(change: SerializerChange): readonly Row[] {
    return this.states.get(change)!;
  }

  /** A row's entity and key. */
  nameOf(row: Row): Pick<SerializerChange, 'entity' | 'key'> {
    const { table } = row;
    return {
      entity: metadataOf(table, row.entity).name,
      key: this.keyOf(table.primary, table.primary, (column) => row.get(column)),
    };
  }

  private recordWhole(kind: 'create' | 'delete', row: Row): void {
    if (row.reachedBy && row.table.metadata.isJunction)
      return this.recordLink(kind === 'create' ? 'link' : 'unlink', row, row.reachedBy);
    const read = (column: Column): unknown =>
      kind === 'delete' && row.record ? row.asStored(column) : row.get(column);
    const columns = row.table.columns.filter((column) => read(column) !== undefined);
    const properties = propertiesOf(row.table, row, columns);
    this.add(kind, row, {
      columns: properties.map(({ name }) => name),
      [kind === 'create' ? 'after' : 'before']: this.valuesOf(properties, read),
    });
  }

  private recordUpdate(draft: Draft, written: readonly Column[]): void {
    const { table } = draft;
    const before = (column: Column): unknown => draft.stored!.asStored(column);
    const after = (column: Column): unknown => draft.get(column);
    const columns = table.columns.filter((column) => {
      const { isUpdateDate, isVersion, onUpdate, asExpression } = column.metadata;
      if (before(column) === undefined) return written.includes(column);
      const isWritten =
        written.includes(column) || isUpdateDate || isVersion || onUpdate || asExpression;
      return isWritten && !column.same(before(column), after(column));
    });
    if (columns.length === 0) return;
    const properties = propertiesOf(table, draft, columns);
    const isRestored = columns.some(
      (column) => column === table.deleteDate && after(column) === null,
    );
    this.add(isRestored ? 'restore' : 'update', draft, {
      columns: properties.map(({ name }) => name),
      before: this.valuesOf(properties, before),
      after: this.valuesOf(properties, after),
    });
  }

  private recordLink(kind: 'link' | 'unlink', row: Row, near: Join): void {
    const { from } = near;
    const relation = from.metadata.manyToManyRelations.find(
      (one) =>
        one.junctionEntityMetadata === row.table.metadata && sameJoin(from.joinsOf(one)[0], near),
    )!;
    const [, far] = from.joinsOf(relation);
    const read = (column: Column): unknown => row.get(column);
    this.changes.push({
      kind,
      entity: from.label,
      key: this.keyOf(near.toColumns, near.fromColumns, read),
      ...this.placeOf(row),
      columns: [],
      relation: relation.propertyPath,
      target: this.keyOf(far.fromColumns, far.toColumns, read),
    });
    this.states.set(this.changes.at(-1)!, [Object.assign(keysOf(row), { reachedBy: near })]);
  }

  private add(
    kind: SerializerChange['kind'],
    row: Row,
    more: Partial<SerializerChange>,
  ): SerializerChange {
    const entry = {
      kind,
      ...this.nameOf(row),
      ...this.placeOf(row),
      columns: [],
      ...more,
    };
    this.changes.push(entry);
    this.states.set(
      entry,
      row instanceof Draft && row.stored ? [keysOf(row), keysOf(row.stored)] : [keysOf(row)],
    );
    if (row instanceof Draft) this.ofDrafts.set(row, entry);
    return entry;
  }

  /** A row that a list left out has the list's path, for errors, but was not in the body. */
  private placeOf(row: Row): Pick<SerializerChange, 'path'> {
    return this.hasBody && row instanceof Draft && !isDetached(row)
      ? { path: row.bodyPath.segments }
      : {};
  }

  private keyOf(columns: readonly Column[], namedAs: readonly Column[], read: Read): Values {
    const key: Values = {};
    columns.forEach((column, at) =>
      writePath(
        key,
        namedAs[at].metadata.propertyPath.split('.'),
        this.shown.show(namedAs[at], read(column)) ?? null,
      ),
    );
    return key;
  }

  private valuesOf(properties: readonly Property[], read: Read): Values {
    const values: Values = {};
    for (const { name, column, join } of properties) {
      let value: unknown = null;
      if (column) value = this.shown.show(column, read(column));
      else if (!join!.fromColumns.map(read).some(isNil))
        value = this.keyOf(join!.fromColumns, join!.toColumns, read);
      if (value !== undefined) writePath(values, name.split('.'), value);
    }
    return values;
  }
}

type Values = SerializerChange['key'];
type Read = (column: Column) => unknown;

/** A copy of a row's keys, which listeners and hooks may clear on the row itself. */
function keysOf(row: Row): Row {
  const copy = new Row(
    row.table,
    Object.create(Object.getPrototypeOf(row.entity) as object) as AnyObject,
  );
  for (const column of row.table.columns)
    if (column.isKey) copy.set(column, row.get(column) ?? null);
  return copy;
}

/** A property of an entity that is stored in its table: a column, or a to-one relation. */
interface Property {
  readonly name: string;
  readonly column?: Column;
  readonly join?: Join;
}

/** The properties that some columns stand for. A foreign key with a property of its own gives two. */
function propertiesOf(table: Table, { entity }: Row, all: readonly Column[]): Property[] {
  const kind = metadataOf(table, entity);
  const columns = all.filter(
    ({ metadata }) =>
      !metadata.isVirtualProperty && kind.findColumnWithDatabaseName(metadata.databaseName),
  );
  const toOnes = kind.relationsWithJoinColumns
    .map((relation) => ({ name: relation.propertyPath, join: table.joinsOf(relation)[0] }))
    .filter(({ join }) => join.fromColumns.some((column) => columns.includes(column)));
  const plain = columns
    .filter(
      ({ virtual, sharesRelationProperty, metadata }) =>
        !sharesRelationProperty && !(virtual && metadata.relationMetadata),
    )
    .map((column) => ({ name: column.property, column }));
  return [...plain, ...toOnes];
}

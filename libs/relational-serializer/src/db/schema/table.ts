import type { DataSource, EntityMetadata } from 'typeorm';
import { SerializerConfigError } from '../../errors.js';
import { referencedColumnsOf, relationAsDeclaredBy } from '../../internals/typeorm.js';
import { memoField, type Memoized } from '../../values/memo.js';
import { type AnyObject, cached, flatMap, partition } from '../../values/objects.js';
import type { Dialect } from '../dialects/dialect.js';
import type { PreparedStatements } from '../prepared-statements.js';
import { Column } from './column.js';
import type { ColumnMetadata, EmbeddedMetadata, RelationMetadata } from './metadata.js';

/** One join: rows of `to` whose `toColumns` equal the `fromColumns` of a row of `from`. */
export interface Join {
  readonly from: Table;
  readonly to: Table;
  readonly fromColumns: readonly Column[];
  readonly toColumns: readonly Column[];
  /** Whether `from` holds the foreign key. */
  readonly owning: boolean;
  readonly many: boolean;
  /** The property of `from`, and the one of `to` that leads back. A junction table has neither. */
  readonly relation?: RelationMetadata;
  readonly inverse?: RelationMetadata;
  /** Whether it reaches soft-deleted rows too. */
  readonly withDeleted?: boolean;
}

/** Columns whose values no two rows share. */
export interface UniqueKey {
  readonly name: string;
  readonly columns: readonly Column[];
}

/** The tables of one data source. */
export interface Schema extends Memoized {
  readonly dataSource: DataSource;
  readonly dialect: Dialect;
  /** The largest statement that the server takes, with its values. */
  readonly maxStatementBytes: number;
  readonly preparedStatements: PreparedStatements;
  /** Whether the database had an index that starts with a column when the app booted. */
  hadIndexOn(column: ColumnMetadata): boolean;
  table(metadata: EntityMetadata): Table;
}

/** A relation that neither of its sides has a foreign key or a junction for. */
export class UnjoinedRelation extends SerializerConfigError {
  constructor(
    readonly table: Table,
    readonly relation: RelationMetadata,
    culprit = table.label,
  ) {
    const other = relation.inverseEntityMetadata.name;
    let owner = '@ManyToOne';
    if (!relation.isOneToMany)
      owner = relation.isManyToMany ? '@ManyToMany with @JoinTable' : '@OneToOne with @JoinColumn';
    super(
      culprit,
      `the relation ${table.label}.${relation.propertyPath} has no other side that holds its key`,
      `Give ${other} a ${owner}, and name that as the relation's inverse side`,
    );
  }
}

/** An entity's table, or a many-to-many junction. */
export class Table implements Memoized {
  readonly memos: unknown[] = [];
  /** Whether a trigger has been seen to take its inserts over, so that they report no keys. */
  hidesInsertedKeys = false;
  /** Whether the database has refused to pass over duplicates in it, as it does beside a deferrable key. */
  cannotSkipDuplicates = false;
  /** The escaped name. */
  readonly name: string;
  readonly columns: readonly Column[];
  /** What a plain `find` selects, and every foreign key. */
  readonly selected: readonly Column[];
  readonly primary: readonly Column[];
  readonly uniqueKeys: readonly UniqueKey[];
  /** Unique indexes that cover only the rows which meet `where`, as SQL. */
  readonly partialUniqueKeys: readonly (UniqueKey & { where: string })[];
  readonly deleteDate?: Column;
  readonly discriminator?: Column;
  /** The columns of each index that the entity declares. */
  private readonly indexes: readonly (readonly Column[])[];
  private readonly byProperty = new Map<string, Column>();
  private readonly routes = new Map<RelationMetadata, readonly Join[]>();

  constructor(
    readonly schema: Schema,
    readonly metadata: EntityMetadata,
  ) {
    const { driver } = schema.dataSource;
    this.name = metadata.tablePath
      .split('.')
      .map((part) => (part === '' ? part : driver.escape(part)))
      .join('.');
    // Relations that share a foreign-key column each bring a copy of its metadata.
    const distinct = metadata.columns.filter(
      (column, index, all) =>
        all.findIndex((other) => other.databaseName === column.databaseName) === index,
    );
    this.columns = distinct.map(
      (column, index) => new Column(column, index, this.name, driver, schema.dialect),
    );
    for (const column of this.columns.toReversed())
      if (!column.virtual) this.byProperty.set(column.property, column);
    this.selected = this.columns.filter(
      ({ metadata: column }) => column.isSelect || column.isPrimary || column.referencedColumn,
    );
    this.primary = this.columnsOf(metadata.primaryColumns);
    this.deleteDate = this.columns.find((column) => column.metadata.isDeleteDate);
    this.discriminator = this.columns.find((column) => column.metadata.isDiscriminator);
    // Where the database has no partial indexes, TypeORM leaves `where` out of the index.
    const [partial, whole] = partition(
      metadata.indices.filter((index) => index.isUnique),
      (index) => index.where && schema.dialect.hasPartialIndexes,
    );
    this.partialUniqueKeys = partial
      .map(({ name, columns, where }) => ({
        name,
        columns: this.columnsOf(columns),
        where: where!,
      }))
      .filter(({ columns }) => columns.length > 0);
    this.uniqueKeys = [
      { name: 'PRIMARY', columns: metadata.primaryColumns },
      ...metadata.uniques.filter((unique) => !unique.deferrable),
      ...whole,
    ]
      .map(({ name, columns }) => ({ name, columns: this.columnsOf(columns) }))
      .filter(({ columns }) => columns.length > 0);
    this.indexes = [
      { columns: metadata.primaryColumns },
      ...metadata.uniques,
      ...metadata.indices.filter((index) => !index.where && !index.isFulltext && !index.isSpatial),
      ...(schema.dialect.indexesForeignKeys ? metadata.foreignKeys : []),
    ].map(({ columns }) => this.columnsOf(columns));
  }

  /** Whether an index starts with a column. */
  hasIndexOn(column: Column): boolean {
    return (
      this.indexes.some(([first]) => first === column) || this.schema.hadIndexOn(column.metadata)
    );
  }

  /** Whether an index has a column in any place. */
  hasIndexWith(column: Column): boolean {
    return this.indexes.some((index) => index.includes(column)) || this.hasIndexOn(column);
  }

  /** The entity's name, for messages. */
  get label(): string {
    return this.metadata.name;
  }

  /** The column behind a property path. */
  column(property: string): Column | undefined {
    return this.byProperty.get(property);
  }

  /** The relation behind a property path. In an inheritance tree, each `kind` may have its own. */
  relation(property: string, kind = this.metadata): RelationMetadata | undefined {
    const found = this.metadata.relations.find(({ propertyPath }) => propertyPath === property);
    return found && relationAsDeclaredBy(kind, found);
  }

  embedded(property: string): EmbeddedMetadata | undefined {
    return this.metadata.allEmbeddeds.find((embedded) => embedded.propertyPath === property);
  }

  /** Every column, relation and embedded object, for a remedy to list. */
  properties(): string[] {
    return [
      ...this.columns.filter((column) => !column.virtual).map((column) => column.property),
      ...this.metadata.relations.map((relation) => relation.propertyPath),
    ];
  }

  /** The joins that a relation takes: two for many-to-many, otherwise one. */
  joinsOf(relation: RelationMetadata): readonly Join[] {
    return cached(this.routes, relation, () => this.buildJoins(relation));
  }

  /** Whether a value is one of this table's entities, rather than a key or a plain copy. */
  isEntity(value: unknown): value is AnyObject {
    const { target } = this.metadata;
    return typeof target === 'function' && value instanceof target;
  }

  private columnsOf(columns: readonly ColumnMetadata[]): Column[] {
    return columns.flatMap(({ databaseName }) =>
      this.columns.filter((column) => column.metadata.databaseName === databaseName),
    );
  }

  private buildJoins(relation: RelationMetadata): Join[] {
    const target = this.schema.table(relation.inverseEntityMetadata);
    const owner = relation.isOwning ? relation : relation.inverseRelation;
    if (!owner?.isOwning) throw new UnjoinedRelation(this, relation);
    if (relation.isManyToMany) {
      const junction = this.schema.table(owner.junctionEntityMetadata!);
      const sides = [owner.joinColumns, owner.inverseJoinColumns];
      const [near, far] = relation.isOwning ? sides : sides.reverse();
      return [reverseJoin(junction.pointer(near, this), true), junction.pointer(far, target)];
    }
    const referenced = referencedColumnsOf(owner);
    const join = relation.isOwning
      ? this.pointer(owner.joinColumns, target, referenced)
      : reverseJoin(target.pointer(owner.joinColumns, this, referenced), relation.isOneToMany);
    return [{ ...join, relation, inverse: relation.inverseRelation }];
  }

  private pointer(
    joinColumns: readonly ColumnMetadata[],
    to: Table,
    referenced = joinColumns.map((column) => column.referencedColumn!),
  ): Join {
    return {
      from: this,
      to,
      fromColumns: this.columnsOf(joinColumns),
      toColumns: to.columnsOf(referenced),
      owning: true,
      many: false,
    };
  }
}

/** The same join, walked the other way. */
export function reverseJoin(join: Join, many = false): Join {
  return {
    from: join.to,
    to: join.from,
    fromColumns: join.toColumns,
    toColumns: join.fromColumns,
    owning: !join.owning,
    many,
    relation: join.inverse,
    inverse: join.relation,
  };
}

const joinsWithDeleted = memoField<Map<Join, Join>>();

/** The same join, reaching soft-deleted rows too. */
export function includingDeleted(join: Join): Join {
  if (!join.to.deleteDate || join.withDeleted) return join;
  return cached(
    joinsWithDeleted(join.from, () => new Map()),
    join,
    () => ({ ...join, withDeleted: true }),
  );
}

/** Whether two joins follow the same foreign key the same way, whichever rows they reach. */
export function sameJoin(a: Join, b: Join): boolean {
  return a.fromColumns === b.fromColumns && a.toColumns === b.toColumns;
}

/** The same test for joins that may be of other classes in one inheritance tree, or of a junction. */
export function followsSameKey(a: Join, b: Join): boolean {
  const namesOf = ({ fromColumns, toColumns }: Join): string =>
    [...fromColumns, ...toColumns].map(({ tableName, name }) => `${tableName}.${name}`).join();
  return a.owning === b.owning && namesOf(a) === namesOf(b);
}

/** A table's own copies of some columns, as each class of an inheritance tree has its own. */
export function columnsIn(table: Table, columns: readonly Column[]): Column[] {
  return flatMap(columns, ({ name }) => table.columns.find((own) => own.name === name) ?? []);
}

/** Every foreign key in the schema that points at a table. */
export function foreignKeysTo(table: Table): Join[] {
  const { schema } = table;
  return schema.dataSource.entityMetadatas
    .flatMap((metadata) =>
      metadata.ownRelations
        .filter(({ isOwning }) => isOwning)
        .flatMap((relation) => schema.table(metadata).joinsOf(relation)),
    )
    .map((join) => (join.owning ? join : reverseJoin(join)))
    .filter(({ to }) => to.name === table.name);
}

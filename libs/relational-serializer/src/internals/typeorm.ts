// All that the library uses of TypeORM beyond its public types.
import {
  type DataSource,
  type Driver,
  type EntityMetadata,
  getMetadataArgsStorage,
  type QueryRunner,
} from 'typeorm';
import { assertSupported } from './unsupported-version.js';

/** What tells subscribers of events. TypeORM does not export the class. */
type Broadcaster = QueryRunner['broadcaster'];

type Relation = EntityMetadata['relations'][number];

const declaredRelations = new WeakMap<EntityMetadata, Map<string, Relation>>();

/** The parsers that `pg` turns a column's text into a value with. */
export interface PostgresTypeParsers {
  getTypeParser(oid: number): (text: string) => unknown;
}

/** Refuses a TypeORM whose query runners are not as this file expects. It opens no connection. */
export function assertSupportedTypeOrm({ driver }: DataSource): void {
  const runner = driver.createQueryRunner('master');
  assertSupported('typeorm', 'from 0.3.20 to 1', {
    "a query runner's `transactionDepth`": typeof transactionDepthOf(runner) === 'number',
    "a query runner's `broadcaster`": typeof runner.broadcaster?.broadcast === 'function',
  });
}

/** 0 outside a transaction, 1 inside one, and one more for each savepoint. */
export function transactionDepthOf(runner: QueryRunner): number {
  return (runner as unknown as { transactionDepth: number }).transactionDepth;
}

/** Tells a runner how deep in transactions its connection is. */
export function setTransactionDepth(runner: QueryRunner, depth: number): void {
  const own = runner as unknown as { transactionDepth: number; isTransactionActive: boolean };
  own.transactionDepth = depth;
  own.isTransactionActive = depth > 0;
}

/** Makes a broadcaster of the same class as another, whose events name `runner`. */
export function newBroadcaster(like: Broadcaster, runner: QueryRunner): Broadcaster {
  return new (like.constructor as new (runner: QueryRunner) => Broadcaster)(runner);
}

/**
 * The columns that a relation's join columns point at. Where two relations share a column, early
 * versions of TypeORM 0.3 remember the last one's target only, so the decorator is read again.
 */
export function referencedColumnsOf(relation: Relation): EntityMetadata['columns'] {
  const { joinColumns, inverseEntityMetadata: target } = relation;
  return joinColumns.map(({ referencedColumn }, index) => {
    if (referencedColumn!.entityMetadata.tablePath === target.tablePath) return referencedColumn!;
    const declared = getMetadataArgsStorage().filterJoinColumns(
      relation.target,
      relation.propertyName,
    );
    const name = declared[index]?.referencedColumnName;
    return (
      target.columns.find(({ propertyName }) => propertyName === name) ??
      target.primaryColumns[index]
    );
  });
}

/**
 * A relation as one class of an inheritance tree declares it. TypeORM keeps one relation for each
 * name in the tree, so the second class to use a name gets the first one's inverse side.
 */
export function relationAsDeclaredBy(kind: EntityMetadata, relation: Relation): Relation {
  if (kind.tableType !== 'entity-child' || relation.isOwning || relation.embeddedMetadata)
    return relation;
  const known = declaredRelations.get(kind) ?? new Map<string, Relation>();
  declaredRelations.set(kind, known);
  if (!known.has(relation.propertyName))
    known.set(relation.propertyName, readDeclaration(kind, relation));
  return known.get(relation.propertyName)!;
}

function readDeclaration(kind: EntityMetadata, relation: Relation): Relation {
  const declared = kind.inheritanceTree
    .flatMap((target) => getMetadataArgsStorage().filterRelations(target))
    .find(({ propertyName }) => propertyName === relation.propertyName);
  if (!declared || declared.target === relation.target) return relation;
  const { type, inverseSideProperty: side, relationType } = declared;
  const entity = typeof type === 'function' ? (type as () => unknown)() : type;
  const target = kind.connection.getMetadata(entity as string);
  const path: unknown = typeof side === 'function' ? side(target.propertiesMap) : side;
  const inverseRelation = target.relations.find(({ propertyPath }) => propertyPath === path);
  const isAnother = inverseRelation?.isOwning && inverseRelation !== relation.inverseRelation;
  if (!isAnother || relationType !== relation.relationType) return relation;
  return Object.assign(Object.create(relation) as Relation, {
    target: declared.target,
    inverseEntityMetadata: target,
    inverseRelation,
  });
}

/** The type parsers that a PostgreSQL driver uses: the app's own, or else those of `pg`. */
export function postgresTypeParsersOf(driver: Driver): PostgresTypeParsers {
  const { postgres, options } = driver as unknown as {
    postgres: { types: PostgresTypeParsers };
    options: { extra?: { types?: PostgresTypeParsers } };
  };
  return options.extra?.types ?? postgres.types;
}

/** The one connection of a SQLite driver. */
export function sqliteConnectionOf(driver: Driver): object | undefined {
  return (driver as { databaseConnection?: object }).databaseConnection;
}

/** Another runner on a SQLite driver's one connection. It shares the statements that `better-sqlite3` has compiled. */
export function newSqliteRunner(driver: Driver): QueryRunner {
  const shared = driver.createQueryRunner('master');
  const runner = new (shared.constructor as new (owner: Driver) => QueryRunner)(driver);
  return 'stmtCache' in shared ? Object.assign(runner, { stmtCache: shared.stmtCache }) : runner;
}

const ownMethods = new WeakMap<object, boolean>();

/** Whether the `query` of a runner or a data source is TypeORM's own, which nothing has wrapped or overridden. */
export function isOwnQueryMethod(query: object): boolean {
  let isOwn = ownMethods.get(query);
  if (isOwn === undefined)
    ownMethods.set(
      query,
      (isOwn = /QueryRunner(Provider)?AlreadyReleasedError/.test(
        Function.prototype.toString.call(query),
      )),
    );
  return isOwn;
}

/**
 * Puts another function in the place of a method of one of TypeORM's objects, and gives the function
 * that undoes this. If another library has wrapped the replacement since, both stay.
 */
export function replaceMethod(target: object, name: string, replacement: unknown): () => void {
  const own = Object.getOwnPropertyDescriptor(target, name);
  Reflect.set(target, name, replacement);
  return () => {
    if (Reflect.get(target, name) !== replacement) return;
    if (own) Object.defineProperty(target, name, own);
    else Reflect.deleteProperty(target, name);
  };
}

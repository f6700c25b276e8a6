// All that the library uses of TypeORM beyond its public types.
import {
  getMetadataArgsStorage,
  type DataSource,
  type Driver,
  type EntityMetadata,
  type QueryRunner,
} from 'typeorm';
import { assertSupported } from './unsupported-version.js';

/** What tells subscribers of events. TypeORM does not export the class. */
type Broadcaster = QueryRunner['broadcaster'];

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
  Object.assign(runner, { transactionDepth: depth, isTransactionActive: depth > 0 });
}

/** Makes a broadcaster of the same class as another, whose events name `runner`. */
export function newBroadcaster(like: Broadcaster, runner: QueryRunner): Broadcaster {
  return new (like.constructor as new (runner: QueryRunner) => Broadcaster)(runner);
}

/**
 * The columns that a relation's join columns point at. Where two relations share a column, early
 * versions of TypeORM 0.3 remember the last one's target only, so the decorator is read again.
 */
export function referencedColumnsOf(
  relation: EntityMetadata['relations'][number],
): EntityMetadata['columns'] {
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

/** The type parsers that a PostgreSQL driver uses: the app's own, or else those of `pg`. */
export function postgresTypeParsersOf(driver: Driver): PostgresTypeParsers {
  const { postgres, options } = driver as unknown as {
    postgres: { types: PostgresTypeParsers };
    options: { extra?: { types?: PostgresTypeParsers } };
  };
  return options.extra?.types ?? postgres.types;
}

/**
 * Has a PostgreSQL runner send its next statement under a name, which makes `pg` prepare it. TypeORM
 * takes no name, and going round it would skip its logger, its subscribers and its errors.
 */
export function nameNextStatement(runner: QueryRunner, text: string, name: string): void {
  const { connect } = runner;
  runner.connect = async () => {
    runner.connect = connect;
    const client = (await runner.connect()) as { query(...args: unknown[]): unknown };
    return {
      query: (sent: string, values: unknown[]) =>
        sent === text ? client.query({ name, text, values }) : client.query(sent, values),
    };
  };
}

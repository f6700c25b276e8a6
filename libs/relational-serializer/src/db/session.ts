import type { EntityManager, QueryResult, QueryRunner } from 'typeorm';
import { isOwnQueryMethod } from '../internals/typeorm.js';
import { type Awaitable, mapInTurn } from '../values/awaitable.js';
import { type AnyObject, extend } from '../values/objects.js';
import type { Bounds } from './budget.js';
import { driverErrorOf } from './database-error.js';
import {
  isAftermath,
  isFailure,
  sendFlight,
  sendThroughTypeOrm,
  takesFlights,
  withoutServersName,
} from './flight.js';
import { StaleStatement, type Statement } from './prepared-statements.js';
import { ResultMeter } from './result-meter.js';
import type { Schema } from './schema/table.js';
import type { Sql } from './sql/fragment.js';

/** What a session needs of the write that it belongs to. */
export interface SessionTransaction {
  /** Whether statements that are asked for together share a round trip. */
  readonly hasFlights: boolean;
  /** Whether its COMMIT has gone with its last statements. */
  readonly isCommitted: boolean;
  select(statement: Statement): Promise<AnyObject[]>;
  execute(statement: Statement): Promise<QueryResult>;
  runsCodeAtCommit(): boolean;
  onOutcome(listener: { onCommit?: () => unknown; onRollback?: () => unknown }): void;
}

/** What is known of a select's result. */
export interface ResultShape {
  /** Whether its columns are named by their places, so that its rows may be lists. */
  readonly asLists?: boolean;
  /** The columns that may hold values of any length, if it may have many rows. */
  readonly wide?: readonly string[];
  /** How many of a row's cells are kept, if not all. */
  readonly widthOf?: (row: object) => number;
}

/** Somewhere to run statements: a write's transaction, a caller's, or any free connection. */
export class Session {
  constructor(
    readonly schema: Schema,
    readonly manager: EntityManager,
    /** The transaction of the write, if this is one. */
    readonly transaction?: SessionTransaction,
    /** Whether selects that take any free connection take a replica's. */
    readonly usesReplica = false,
    readonly bounds: Bounds = {},
  ) {}

  /** The same session with some other bounds. */
  with(bounds: Bounds): Session {
    const Kind = this.constructor as typeof Session;
    return new Kind(
      this.schema,
      this.manager,
      this.transaction,
      this.usesReplica,
      extend(this.bounds, bounds),
    );
  }

  /** The runner that the app's code is shown. */
  get runner(): QueryRunner | undefined {
    return this.manager.queryRunner;
  }

  /** Whether it may lock the rows that it reads. */
  get writing(): boolean {
    return this.transaction !== undefined;
  }

  /** Runs a select. Every stored value that the library reads passes here, and is held to the bounds. */
  select(select: Sql, { asLists, wide, widthOf }: ResultShape = {}): Promise<AnyObject[]> {
    const { dialect, preparedStatements } = this.schema;
    const { bytes, onBytes } = this.bounds;
    if (!bytes || bytes.max === Infinity)
      return this.send(preparedStatements.statementOf(select, asLists));
    const { sizeGuard } = dialect;
    const guarded =
      sizeGuard && wide?.length
        ? sizeGuard.guard(select, wide, bytes.max, this.schema.dataSource.driver)
        : select;
    const meter = new ResultMeter(bytes.left, widthOf);
    return this.send(preparedStatements.statementOf(guarded, asLists, meter)).then(
      (records) => {
        const weight = meter.totalOf(records);
        if (weight > meter.max) throw bytes.exceeded();
        bytes.take(weight);
        onBytes?.(weight);
        return records;
      },
      (error: unknown) => {
        const cause = driverErrorOf(error);
        throw cause && sizeGuard?.hasFailed(cause) ? bytes.exceeded() : error;
      },
    );
  }

  /** Runs an insert, an update or a delete. */
  execute(statement: Sql): Promise<QueryResult> {
    return this.transaction!.execute(this.schema.preparedStatements.statementOf(statement));
  }

  /** Runs a step for each item in order. Where the database takes flights, their first statements share one. */
  each<Item, Result>(
    items: readonly Item[],
    step: (item: Item, index: number) => Promise<Result>,
  ): Awaitable<Result[]> {
    if (items.length === 1) return step(items[0], 0).then((result) => [result]);
    return items.length > 0 && this.transaction?.hasFlights
      ? allOfFlight(items.map(step))
      : mapInTurn(items, step);
  }

  private send(statement: Statement): Promise<AnyObject[]> {
    if (this.transaction) return this.transaction.select(statement);
    const { runner } = this;
    return runner
      ? this.selectOnOthersRunner(runner, statement)
      : this.selectOnOwnRunner(statement);
  }

  /** A statement that is out of date on a server would abort a caller's transaction, so none is prepared there. */
  private selectOnOthersRunner(runner: QueryRunner, statement: Statement): Promise<AnyObject[]> {
    return sendThroughTypeOrm(
      this.schema,
      runner,
      withoutServersName(this.schema, statement),
      (values) => this.schema.dataSource.query(statement.text, values, runner),
    );
  }

  private async selectOnOwnRunner(statement: Statement): Promise<AnyObject[]> {
    const runner = this.schema.dataSource.createQueryRunner(this.usesReplica ? 'slave' : 'master');
    try {
      return await this.selectOn(runner, statement);
    } catch (error) {
      if (!(error instanceof StaleStatement)) throw error;
      return await this.selectOn(runner, extend(statement, { name: undefined }));
    } finally {
      await runner.release();
    }
  }

  private async selectOn(runner: QueryRunner, statement: Statement): Promise<AnyObject[]> {
    const { schema } = this;
    const { dataSource } = schema;
    const query = (values = statement.values as unknown[]): Promise<AnyObject[]> =>
      dataSource.query(statement.text, values, runner);
    // Code that a write calls is lent the write's connection.
    if (isLent(runner)) return this.selectOnOthersRunner(runner, statement);
    if (!takesFlights(schema, runner.query) || !isOwnQueryMethod(dataSource.query))
      return sendThroughTypeOrm(schema, runner, statement, query);
    const [outcome] = await sendFlight(schema, runner, [statement], async () => ({
      records: await query(),
      raw: undefined,
    }));
    if (isFailure(outcome)) throw outcome;
    return outcome.records as AnyObject[];
  }
}

/** Waits for work whose statements share flights. Of several failures it throws the first that no other has caused. */
export function allOfFlight<Result>(work: readonly Awaitable<Result>[]): Promise<Result[]> {
  return Promise.all(work).catch(async () => {
    const errors = (await Promise.allSettled(work)).flatMap((one): unknown[] =>
      one.status === 'rejected' ? [one.reason] : [],
    );
    throw errors.find((error) => !isAftermath(error)) ?? errors[0];
  });
}

/** Marks a query runner that uses the connection of the write which has called the running code. */
export const BORROWER = Symbol('borrower');

function isLent(runner: QueryRunner): boolean {
  return BORROWER in runner;
}

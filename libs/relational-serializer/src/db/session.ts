import type { EntityManager, QueryResult, QueryRunner } from 'typeorm';
import { isOwnQueryMethod } from '../internals/typeorm.js';
import { type Awaitable, mapInTurn } from '../values/awaitable.js';
import { type AnyObject, extend } from '../values/objects.js';
import { isAftermath, isFailure, sendFlight, sendThroughTypeOrm, takesFlights } from './flight.js';
import { StaleStatement, type Statement } from './prepared-statements.js';
import type { RowBudget } from './row-budget.js';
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

/** Somewhere to run statements: a write's transaction, a caller's, or any free connection. */
export class Session {
  constructor(
    readonly schema: Schema,
    readonly manager: EntityManager,
    /** The transaction of the write, if this is one. */
    readonly transaction?: SessionTransaction,
    /** Whether selects that take any free connection take a replica's. */
    readonly usesReplica = false,
    /** Bounds the selects by key that may find any number of rows. */
    readonly budget?: RowBudget,
    /** Is shown what each select outside a write has found. */
    private readonly meter?: (records: readonly AnyObject[]) => void,
  ) {}

  /** The same session with another budget or meter. */
  with(budget: RowBudget | undefined, meter = this.meter): Session {
    const Kind = this.constructor as typeof Session;
    return new Kind(this.schema, this.manager, this.transaction, this.usesReplica, budget, meter);
  }

  /** The runner that the app's code is shown. */
  get runner(): QueryRunner | undefined {
    return this.manager.queryRunner;
  }

  /** Whether it may lock the rows that it reads. */
  get writing(): boolean {
    return this.transaction !== undefined;
  }

  /** Runs a select. With `asLists` its columns are named by their places, and its rows may be lists. */
  select(select: Sql, asLists?: boolean): Promise<AnyObject[]> {
    const { dataSource, dialect, preparedStatements } = this.schema;
    const statement = preparedStatements.statementOf(select, asLists);
    if (this.transaction) return this.transaction.select(statement);
    const { runner, meter } = this;
    // A statement that is out of date would abort a caller's transaction, so none is prepared there.
    const found: Promise<AnyObject[]> =
      runner || !(dialect.flights || this.usesReplica)
        ? dataSource.query(statement.text, statement.values as unknown[], runner)
        : this.selectOnOwnRunner(statement);
    return meter ? found.then((records) => (meter(records), records)) : found;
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
    const query = (): Promise<AnyObject[]> =>
      dataSource.query(statement.text, statement.values as unknown[], runner);
    // Code that a write calls is lent the write's connection.
    if (isLent(runner)) return query();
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

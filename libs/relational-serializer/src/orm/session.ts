import type { EntityManager, QueryResult, QueryRunner } from 'typeorm';
import type { AnyObject } from '../values/objects.js';
import type { Schema } from './schema/table.js';
import { SLOT, type Sql } from './sql/fragment.js';

const SLOTS = new RegExp(SLOT, 'g');

/** What a session needs of the write that it belongs to. */
export interface SessionTransaction {
  query(text: string, values: unknown, structured?: boolean): Promise<unknown>;
  hasListeners(): boolean;
  onOutcome(listener: { onCommit?: () => unknown; onRollback?: () => unknown }): void;
}

/** Somewhere to run statements: a write's transaction, a caller's, or any free connection. */
export class Session {
  readonly runner?: QueryRunner;

  constructor(
    readonly schema: Schema,
    readonly manager: EntityManager,
    /** The transaction of the write, if this is one. */
    readonly transaction?: SessionTransaction,
    /** Whether a select goes to a replica, unless the manager has a connection of its own. */
    readonly usesReplica = false,
  ) {
    this.runner = manager.queryRunner;
  }

  /** Whether it may lock the rows that it reads. */
  get writing(): boolean {
    return this.transaction !== undefined;
  }

  select(statement: Sql): Promise<AnyObject[]> {
    const text = this.withPlaceholders(statement.text);
    if (this.transaction)
      return this.transaction.query(text, statement.values) as Promise<AnyObject[]>;
    if (this.usesReplica && !this.runner) return this.selectOnReplica(text, statement.values);
    return this.schema.dataSource.query(text, statement.values as unknown[], this.runner);
  }

  execute(statement: Sql): Promise<QueryResult> {
    const text = this.withPlaceholders(statement.text);
    return this.transaction!.query(text, statement.values, true) as Promise<QueryResult>;
  }

  private async selectOnReplica(text: string, values: readonly unknown[]): Promise<AnyObject[]> {
    const { dataSource } = this.schema;
    const runner = dataSource.createQueryRunner('slave');
    try {
      return await dataSource.query(text, values as unknown[], runner);
    } finally {
      await runner.release();
    }
  }

  private withPlaceholders(text: string): string {
    const { driver } = this.schema.dataSource;
    if (driver.createParameter('p', 0) === '?') return text.replace(SLOTS, '?');
    return text
      .split(SLOT)
      .reduce((done, next, at) => done + driver.createParameter(`p${at - 1}`, at - 1) + next);
  }
}

import type { EntityManager, QueryResult, QueryRunner } from 'typeorm';
import { nameNextStatement } from '../internals/typeorm.js';
import { BoundedCache } from '../values/bounded-cache.js';
import { memoField } from '../values/memo.js';
import { type AnyObject, cached } from '../values/objects.js';
import type { Schema } from './schema/table.js';
import { SLOT, type Sql } from './sql/fragment.js';

const MAX_KEPT_TEXTS = 200;
/** V8 tells longer strings apart by their length alone, until it compares them. */
const MAX_KEPT_LENGTH = 16_000;

const keptTexts = memoField<BoundedCache<string, string>>();

/** What a session needs of the write that it belongs to. */
export interface SessionTransaction {
  query(text: string, values: unknown, structured?: boolean): Promise<unknown>;
  runsCodeAtCommit(): boolean;
  onOutcome(listener: { onCommit?: () => unknown; onRollback?: () => unknown }): void;
}

/** How selects are sent that take any free connection. */
export interface ReadOptions {
  readonly usesReplica?: boolean;
  readonly prepares?: boolean;
}

/** Somewhere to run statements: a write's transaction, a caller's, or any free connection. */
export class Session {
  readonly runner?: QueryRunner;

  constructor(
    readonly schema: Schema,
    readonly manager: EntityManager,
    /** The transaction of the write, if this is one. */
    readonly transaction?: SessionTransaction,
    readonly readOptions: ReadOptions = {},
  ) {
    this.runner = manager.queryRunner;
  }

  /** Whether it may lock the rows that it reads. */
  get writing(): boolean {
    return this.transaction !== undefined;
  }

  /** Runs a select. `isCompiled` says that the same text is likely to be sent again. */
  select(statement: Sql, isCompiled = false): Promise<AnyObject[]> {
    const text = this.textOf(statement, isCompiled);
    if (this.transaction)
      return this.transaction.query(text, statement.values) as Promise<AnyObject[]>;
    const { dataSource, dialect, preparedStatements } = this.schema;
    const { usesReplica, prepares } = this.readOptions;
    const hasName = isCompiled && prepares && dialect.preparedStatementErrors && !this.runner;
    const name = hasName ? preparedStatements.nameOf(text) : undefined;
    if (name || (usesReplica && !this.runner))
      return this.selectOnOwnRunner(text, statement.values as unknown[], name);
    return dataSource.query(text, statement.values as unknown[], this.runner);
  }

  execute(statement: Sql): Promise<QueryResult> {
    const text = this.withPlaceholders(statement.text);
    return this.transaction!.query(text, statement.values, true) as Promise<QueryResult>;
  }

  private async selectOnOwnRunner(
    text: string,
    values: unknown[],
    name?: string,
  ): Promise<AnyObject[]> {
    const { dataSource, dialect, preparedStatements } = this.schema;
    const runner = dataSource.createQueryRunner(this.readOptions.usesReplica ? 'slave' : 'master');
    try {
      if (name) nameNextStatement(runner, text, name);
      return await dataSource.query(text, values, runner);
    } catch (error) {
      const { code = '' } = error as { code?: string };
      if (!name || !dialect.preparedStatementErrors!.includes(code)) throw error;
      preparedStatements.giveUp();
      return await dataSource.query(text, values, runner);
    } finally {
      await runner.release();
    }
  }

  /** A select as the driver takes it. */
  private textOf({ text }: Sql, isCompiled: boolean): string {
    const { schema } = this;
    const make = (): string => this.withPlaceholders(schema.dialect.longSorts?.allow(text) ?? text);
    if (!isCompiled || text.length > MAX_KEPT_LENGTH) return make();
    return cached(
      keptTexts(schema, () => new BoundedCache(MAX_KEPT_TEXTS)),
      text,
      make,
    );
  }

  private withPlaceholders(text: string): string {
    const { driver } = this.schema.dataSource;
    if (driver.createParameter('p', 0) === '?') return text.split(SLOT).join('?');
    let [done, from, count] = ['', 0, 0];
    for (let at = text.indexOf(SLOT); at >= 0; at = text.indexOf(SLOT, (from = at + 1)))
      done += text.slice(from, at) + driver.createParameter(`p${count}`, count++);
    return done + text.slice(from);
  }
}

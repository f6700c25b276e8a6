import type { EntityManager, QueryResult, QueryRunner } from 'typeorm';
import type { AnyObject } from '../values/objects.js';
import type { Schema } from './schema/table.js';
import { SLOT, type Sql } from './sql/fragment.js';

/** Somewhere to run statements: a transaction, or any free connection. */
export class Session {
  readonly runner?: QueryRunner;

  constructor(
    readonly schema: Schema,
    readonly manager: EntityManager,
    /** Whether this is a transaction that may lock the rows it reads. */
    readonly writing = false,
  ) {
    this.runner = manager.queryRunner;
  }

  select(statement: Sql): Promise<AnyObject[]> {
    const text = this.withPlaceholders(statement.text);
    return this.schema.dataSource.query(text, statement.values as unknown[], this.runner);
  }

  execute(statement: Sql): Promise<QueryResult> {
    const text = this.withPlaceholders(statement.text);
    return this.runner!.query(text, statement.values as unknown[], true);
  }

  private withPlaceholders(text: string): string {
    const { driver } = this.schema.dataSource;
    if (driver.createParameter('p', 0) === '?') return text.replaceAll(SLOT, '?');
    let index = 0;
    return text.replaceAll(SLOT, () => driver.createParameter(`p${index}`, index++));
  }
}

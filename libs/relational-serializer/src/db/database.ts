import type { DataSource, EntityManager, EntityMetadata } from 'typeorm';
import type { PgClient } from '../internals/pg.js';
import { assertSupportedTypeOrm } from '../internals/typeorm.js';
import { addTo, type AnyObject, cached } from '../values/objects.js';
import type { Bounds } from './budget.js';
import { dialectOf } from './dialects/choose-dialect.js';
import type { Dialect, ServerSettings } from './dialects/dialect.js';
import { PreparedStatements } from './prepared-statements.js';
import type { ColumnMetadata } from './schema/metadata.js';
import { type Schema, Table } from './schema/table.js';
import { type ResultShape, Session } from './session.js';
import { raw, sql, type Sql } from './sql/fragment.js';
import { readStoredColumns } from './sql/stored-columns.js';
import { Transactions } from './transactions/transactions.js';

const databases = new WeakMap<DataSource, Database>();

/** A session whose selects lock their rows, and so see past the transaction's snapshot. */
class LockingSession extends Session {
  override select(statement: Sql, shape?: ResultShape): Promise<AnyObject[]> {
    return super.select(sql`${statement}${raw(this.schema.dialect.lock(''))}`, shape);
  }
}

/** A data source, with its tables and its transactions. */
export class Database implements Schema {
  readonly memos: unknown[] = [];
  readonly dialect: Dialect;
  readonly preparedStatements: PreparedStatements;
  maxStatementBytes: number;
  private readonly tables = new WeakMap<EntityMetadata, Table>();
  private readonly transactions: Transactions;
  /** How many apps use it. */
  private users = 0;
  private readonly lockingManagers = new Set<EntityManager>();
  private readonly indexedColumns = new Map<unknown, unknown[]>();

  private constructor(readonly dataSource: DataSource) {
    this.dialect = dialectOf(dataSource);
    assertSupportedTypeOrm(dataSource);
    this.maxStatementBytes = this.dialect.maxStatementBytes;
    this.preparedStatements = new PreparedStatements(dataSource, this.dialect);
    this.transactions = new Transactions(dataSource, this.dialect, this.preparedStatements);
  }

  static of(dataSource: DataSource): Database {
    return cached(databases, dataSource, () => new Database(dataSource));
  }

  /** Notes that one more app uses the data source. */
  retain(): void {
    this.users++;
  }

  /** Leaves the data source as it was found, once the last app has closed and its writes have ended. */
  async release(): Promise<void> {
    if (this.users === 1) await this.transactions.whenIdle();
    if (--this.users === 0) this.transactions.unwrap();
  }

  table(metadata: EntityMetadata): Table {
    return cached(this.tables, metadata, () => new Table(this, metadata));
  }

  /** A session for reading: the manager's transaction if it has one. */
  session(
    manager: EntityManager = this.dataSource.manager,
    usesReplica = false,
    bounds?: Bounds,
  ): Session {
    const Kind = this.lockingManagers.has(manager) ? LockingSession : Session;
    return new Kind(this, manager, undefined, usesReplica, bounds);
  }

  /** Runs work during which the library's reads through a write's manager are locking reads. */
  async withLockingReads(manager: EntityManager, work: () => Promise<void>): Promise<void> {
    if (this.lockingManagers.has(manager)) return work();
    this.lockingManagers.add(manager);
    await work().finally(() => this.lockingManagers.delete(manager));
  }

  /** Whether the server cuts a value to fit its column, and only warns. */
  get truncatesValues(): boolean {
    return Number(this.transactions.settings?.truncates) === 1;
  }

  /** Asks the server, once, how it is set up. */
  async readServerLimits(session = this.session()): Promise<void> {
    const { settingsQuery } = this.dialect;
    if (this.transactions.settings || !settingsQuery) return;
    const runner = session.runner ?? this.dataSource.createQueryRunner();
    let settings: ServerSettings;
    try {
      [settings] = (await runner.query(settingsQuery)) as ServerSettings[];
      if (settings.pid !== undefined)
        this.preparedStatements.isDirect =
          settings.pid === ((await runner.connect()) as PgClient).processID;
    } finally {
      if (!session.runner) await runner.release();
    }
    this.maxStatementBytes = Number(settings.bytes ?? this.maxStatementBytes);
    this.transactions.settings = settings;
  }

  /** Asks the server how columns are stored and indexed, since a migration may do what no entity declares. */
  async readIndexes(): Promise<void> {
    await readStoredColumns(this, (statement) => this.session().select(statement));
    const { indexedColumnsQuery } = this.dialect;
    if (!indexedColumnsQuery) return;
    for (const { tableName, columnName } of await this.session().select(raw(indexedColumnsQuery)))
      addTo(this.indexedColumns, tableName, columnName);
  }

  hadIndexOn({ entityMetadata, databaseName }: ColumnMetadata): boolean {
    return this.indexedColumns.get(entityMetadata.tableName)?.includes(databaseName) ?? false;
  }

  /** Runs work in a transaction, or in a savepoint of the one that is open. */
  atomically<T>(manager: EntityManager, work: (session: Session) => Promise<T>): Promise<T> {
    const begin = (): Promise<T> =>
      this.transactions.atomically(manager, (transaction) =>
        work(new Session(this, transaction.manager, transaction)),
      );
    return this.transactions.settings || !this.dialect.settingsQuery
      ? begin()
      : this.readServerLimits(this.session(manager)).then(begin);
  }
}

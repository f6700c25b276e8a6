import type { INestApplication, Type } from '@nestjs/common';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import { Test } from '@nestjs/testing';
import { TypeOrmModule } from '@nestjs/typeorm';
import {
  RelationalSerializerModule,
  SerializerService,
  type RelationalSerializerOptions,
} from 'nestjs-relational-serializer';
import { DataSource, type EntityManager } from 'typeorm';
import { createDatabase, dump, truncate } from './database.js';
import { expectDocumented } from './docs.js';
import { brief, send, type Sending } from './http.js';

export const ADAPTERS = ['express', 'fastify'];

const COMMIT_CHECK = /serializer.check/;

/** A `secret` for the apps whose cursors or ETags need one. */
export const SECRET = 'known to the tests alone';

export interface Setup {
  entities?: any[];
  imports?: any[];
  controllers?: Type[];
  providers?: any[];
  options?: RelationalSerializerOptions;
  orm?: object;
  adapter?: string;
  configure?: (app: any) => unknown;
  /** Options of the Nest application, such as `bodyParser`. */
  nest?: object;
}

/** A Nest app on a database of its own. */
export class TestApp {
  nest!: INestApplication;
  serializer!: SerializerService;
  dataSource!: DataSource;
  db!: EntityManager;
  origin!: string;
  /** Called before each statement. It may throw, to make the statement fail. */
  onStatement?: (statement: string, values?: unknown[]) => void;
  private database!: Awaited<ReturnType<typeof createDatabase>>;
  private readonly filled = new Set<string>();

  async start(setup: Setup) {
    const { entities = [], controllers, providers, options, orm, adapter, configure } = setup;
    this.database = await createDatabase();
    const ignore = () => undefined;
    const logQuery = (statement: string, values?: unknown[]) => {
      const table = /^INSERT INTO ["`](\w+)/.exec(statement)?.[1];
      if (table && this.origin) this.filled.add(table);
      this.onStatement?.(statement, values);
    };
    const logger = {
      logQuery,
      logQueryError: ignore,
      logQuerySlow: ignore,
      logSchemaBuild: ignore,
      logMigration: ignore,
      log: ignore,
    };
    const module = await Test.createTestingModule({
      imports: [
        TypeOrmModule.forRoot({
          ...this.database.options,
          entities,
          synchronize: true,
          retryAttempts: 0,
          logger,
          ...orm,
        }),
        TypeOrmModule.forFeature(entities),
        RelationalSerializerModule.forRoot({
          user: ({ headers }) => headers['x-user'] && JSON.parse(headers['x-user'] as string),
          ...options,
        }),
        ...(setup.imports ?? []),
      ],
      controllers,
      providers,
    }).compile();
    this.nest =
      adapter === 'fastify'
        ? module.createNestApplication(new FastifyAdapter(), { logger: false, ...setup.nest })
        : module.createNestApplication({ logger: false, ...setup.nest });
    this.serializer = module.get(SerializerService);
    this.dataSource = module.get(DataSource);
    this.db = this.dataSource.manager;
    await configure?.(this.nest);
    await this.nest.listen(0, '127.0.0.1');
    this.origin = await this.nest.getUrl();
    return this;
  }

  async stop() {
    if (this.origin) await this.nest.close();
    else await this.dataSource?.destroy();
    await this.database?.drop();
  }

  async empty() {
    this.onStatement = undefined;
    await truncate(this.dataSource, [...this.filled]);
    this.filled.clear();
  }

  /** Stores rows through TypeORM alone. */
  async seed<Entity>(entity: Type<Entity>, ...rows: object[]): Promise<Entity[]> {
    const saved: Entity[] = [];
    for (const row of rows) saved.push(await this.db.save(Object.assign(new entity() as any, row)));
    return saved;
  }

  /** Stores many rows through TypeORM alone. */
  async fill(entity: Type, count: number, rowAt: (n: number) => object) {
    const rows = range(count).map(rowAt);
    while (rows.length > 0) {
      await this.db
        .createQueryBuilder()
        .insert()
        .into(entity)
        .values(rows.splice(0, 500))
        .updateEntity(false)
        .execute();
    }
  }

  /** Columns of a table as the database has them, sorted. */
  async stored(table: string, ...columns: string[]) {
    const names = columns.map((column) => this.dataSource.driver.escape(column)).join(', ');
    const rows = await this.db.query(
      `SELECT ${names} FROM ${this.dataSource.driver.escape(table)} ORDER BY ${names}`,
    );
    return rows.map((row) =>
      columns.length === 1 ? row[columns[0]] : columns.map((column) => row[column]),
    );
  }

  /** The statements that some work runs. */
  async statements(work: () => Promise<unknown>) {
    const statements: string[] = [];
    // On PostgreSQL a check goes ahead of a COMMIT that shares a round trip, and counts as part of it.
    this.onStatement = (statement) => COMMIT_CHECK.test(statement) || statements.push(statement);
    await work().finally(() => (this.onStatement = undefined));
    return statements;
  }

  /** The response to a request, with the statements of each round trip that it takes. */
  async flights(line: string, body?: unknown, sending?: Sending) {
    const flights: string[][] = [];
    let isOpen = false;
    this.onStatement = (text) => {
      if (!isOpen) flights.push([]);
      isOpen = true;
      queueMicrotask(() => (isOpen = false));
      flights.at(-1)!.push(text);
    };
    const response = await this.send(line, body, sending);
    this.onStatement = undefined;
    return { ...response, flights };
  }

  /** The statements of some work that change rows. */
  async writes(work: () => Promise<unknown>) {
    return (await this.statements(work)).filter((text) => /^(INSERT|UPDATE|DELETE)/.test(text));
  }

  /** Runs work that must leave the database as it was. */
  async unchanging<Result>(work: () => Promise<Result>) {
    const before = await dump(this.dataSource);
    const result = await work();
    expect(await dump(this.dataSource)).toEqual(before);
    return result;
  }

  /** Runs a call or a request that must get a 400 and store nothing, and gives its issues. */
  async refused(work: () => Promise<any>) {
    const { status, body } = await this.unchanging(() =>
      work().catch((error) => {
        if (!error.getResponse) throw error;
        return { status: error.getStatus(), body: error.getResponse() };
      }),
    );
    expect({ status, body }).toMatchObject({ status: 400 });
    return brief(body.issues);
  }

  send(line: string, body?: unknown, sending?: Sending) {
    return send(this.origin, line, body, sending);
  }

  /** Sends a request that the docs show, and holds them to its response. */
  async show(name: string, line: string, body?: unknown, sending?: Sending) {
    const response = await this.send(line, body, sending);
    await expectDocumented(name, line, body, response);
    return response;
  }
}

/** An app for the tests of a file or a group, emptied before each. */
export function useApp(setup: Setup) {
  const app = new TestApp();
  beforeAll(() => app.start(setup));
  beforeEach(() => app.empty());
  afterAll(() => app.stop());
  return app;
}

/** The numbers from 1 to `count`. */
export function range(count: number) {
  return Array.from({ length: count }, (_, index) => index + 1);
}

import {
  Controller,
  Get,
  Param,
  ParseIntPipe,
  Query,
  UseInterceptors,
  type NestInterceptor,
  type Type,
} from '@nestjs/common';
import { DataSource, type DataSourceOptions } from 'typeorm';
import { ResourceController, Rows, type SerializerRows } from '../../dist/cjs/index.js';
import { startApp } from './app.js';
import { drizzleReader, type Reader } from './drizzle.js';
import * as floor from './floor.js';
import { jsonReader } from './json-floor.js';
import { ProjectDto } from './model.js';
import * as peers from './peers.js';
import { preparing } from './prepared.js';
import { LIBRARY } from './works.js';

/** The names of the contenders over HTTP. */
export const NAMES = {
  json: 'One hand-written statement',
  intercepted: 'The same, behind an empty interceptor',
  sql: 'Hand-written SQL',
  library: LIBRARY,
  'library-intercepted': `${LIBRARY}, with its interceptor`,
  'json-prepared': 'One hand-written statement, prepared',
  'sql-prepared': 'Hand-written SQL, prepared',
  'library-prepared': `${LIBRARY}, prepared`,
  'drizzle-prepared': 'Drizzle, prepared',
  usual: '`find`, class-transformer',
};

export type Contender = keyof typeof NAMES;

function controllerOf(
  path: Contender,
  readerOf: (db: DataSource) => Reader,
  ...interceptors: NestInterceptor[]
): Type {
  @Controller(path)
  @UseInterceptors(...interceptors)
  class ReadingController {
    private reader?: Reader;

    constructor(private readonly db: DataSource) {}

    @Get() list(@Query('limit', ParseIntPipe) limit: number): Promise<object> {
      return (this.reader ??= readerOf(this.db)).page(limit);
    }
    @Get(':id') retrieve(@Param('id', ParseIntPipe) id: number): Promise<object> {
      return (this.reader ??= readerOf(this.db)).one(id);
    }
  }
  return ReadingController;
}

function resourceOf(path: Contender): Type {
  @Controller(path)
  class LibraryController extends ResourceController(ProjectDto) {}
  return LibraryController;
}

/** One handler of the app's own keeps the interceptor on all of a controller's routes. */
@Controller('library-intercepted')
class ExtendedController extends ResourceController(ProjectDto) {
  @Get(':id/again') again(@Rows() rows: SerializerRows): Promise<object> {
    return rows.one();
  }
}

const sqlReader = (db: DataSource): Reader => ({
  page: (limit) => floor.page(db, limit),
  one: (id) => floor.one(db, id),
});

const PLAIN = [
  resourceOf('library'),
  ExtendedController,
  controllerOf('json', jsonReader),
  controllerOf('intercepted', jsonReader, { intercept: (_, next) => next.handle() }),
  controllerOf('sql', sqlReader),
  controllerOf('usual', (db) => ({
    page: (limit) => peers.findPage(db, limit, 'join'),
    one: async (id) => peers.withClassTransformer(await peers.findOne(db, id)),
  })),
];

const PREPARED = [
  resourceOf('library-prepared'),
  controllerOf('json-prepared', (db) => jsonReader(preparing(db))),
  controllerOf('sql-prepared', (db) => sqlReader(preparing(db))),
  controllerOf('drizzle-prepared', drizzleReader),
];

/** Serves a filled database while some work runs. The work gets the URL of each contender. */
export async function withRoutes(
  database: DataSourceOptions,
  work: (urls: Map<Contender, string>) => Promise<void>,
): Promise<void> {
  const options = { ...database, synchronize: false };
  const apps = [await startApp(options, PLAIN)];
  try {
    if (options.type === 'postgres')
      apps.push(await startApp(options, PREPARED, { preparedStatements: true }));
    const urls = new Map<Contender, string>();
    for (const path of Object.keys(NAMES) as Contender[]) {
      const app = apps.at(path.endsWith('-prepared') ? 1 : 0);
      if (app) urls.set(path, `${await app.getUrl()}/${path}`);
    }
    await work(urls);
  } finally {
    for (const app of apps) await app.close();
  }
}

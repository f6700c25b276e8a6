import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { Controller, Get, Param, ParseIntPipe, Query, type Type } from '@nestjs/common';
import { DataSource } from 'typeorm';
import { ResourceController } from '../../dist/cjs/index.js';
import type { Engine } from './data.js';
import { drizzleReader, type Reader } from './drizzle.js';
import { jsonReader } from './json-floor.js';
import { report, reportTarget } from './report.js';
import * as floor from './floor.js';
import { median } from './measure.js';
import { ProjectDto } from './model.js';
import * as peers from './peers.js';
import { LIBRARY } from './works.js';

function controllerOf(path: string, readerOf: (db: DataSource) => Reader): Type {
  @Controller(path)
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

@Controller('library')
class LibraryController extends ResourceController(ProjectDto) {}

export const CONTROLLERS = [
  LibraryController,
  controllerOf('json', jsonReader),
  controllerOf('sql', (db) => ({
    page: (limit) => floor.page(db, limit),
    one: (id) => floor.one(db, id),
  })),
  controllerOf('drizzle', drizzleReader),
  controllerOf('usual', (db) => ({
    page: (limit) => peers.findPage(db, limit, 'join'),
    one: async (id) => peers.withClassTransformer(await peers.findOne(db, id)),
  })),
];

/** The path and the name of each controller that works on an engine. The two floors come first. */
export function contendersOf(engine: Engine): [string, string][] {
  return Object.entries({
    json: 'One hand-written statement',
    sql: 'Hand-written SQL',
    library: LIBRARY,
    ...(engine === 'postgres' && { drizzle: 'Drizzle, prepared' }),
    usual: '`find`, class-transformer',
  });
}

/** Requests a second from a second process, the contenders taking turns. */
export async function measureHttp(
  engine: Engine,
  origin: string,
  limit: number,
  seconds: number,
): Promise<void> {
  const contenders = contendersOf(engine);
  for (const [title, suffix, target] of [
    [`A page of ${limit}`, `?limit=${limit}`, 1.5],
    ['One row', '/5', 1.2],
  ] as const) {
    const urls = contenders.map(([path]) => `${origin}/${path}${suffix}`);
    const bodies = await Promise.all(
      urls.map(async (url) => (await fetch(url)).json() as Promise<Record<string, unknown>>),
    );
    for (const { next: _next, previous: _previous, ...body } of bodies)
      assert.deepEqual(body, bodies[0]);
    if (seconds === 0) continue;
    const turns = urls.map((): number[] => []);
    for (let turn = 0; turn < 3; turn++) {
      for (const [index, url] of urls.entries()) {
        // The slowest contender has one turn, since its last requests take seconds to finish.
        if (turn > 0 && index === urls.length - 1) continue;
        const { stdout } = await promisify(execFile)(process.execPath, [
          join(__dirname, 'load.js'),
          url,
          `${seconds / 6}`,
        ]);
        turns[index].push(Number(stdout));
      }
    }
    const rates = turns.map(median);
    contenders.forEach(([, name], index) =>
      report('http', [title, name], engine, `${Math.round(rates[index])}`),
    );
    reportTarget(
      engine,
      [`${title}, over HTTP`, 'The faster hand-written SQL', target],
      Math.max(rates[0], rates[1]) / rates[2],
    );
  }
}

import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { Controller, Get, Param, ParseIntPipe, Query } from '@nestjs/common';
import { DataSource } from 'typeorm';
import { ResourceController } from '../../dist/cjs/index.js';
import * as floor from './floor.js';
import { median, printTable } from './measure.js';
import { ProjectDto } from './model.js';
import * as peers from './peers.js';
import { LIBRARY } from './works.js';

@Controller('sql')
class SqlController {
  constructor(private readonly db: DataSource) {}

  @Get() list(@Query('limit', ParseIntPipe) limit: number): Promise<object> {
    return floor.page(this.db, limit);
  }
  @Get(':id') retrieve(@Param('id', ParseIntPipe) id: number): Promise<object> {
    return floor.one(this.db, id);
  }
}

@Controller('library')
class LibraryController extends ResourceController(ProjectDto) {}

@Controller('usual')
class UsualController {
  constructor(private readonly db: DataSource) {}

  @Get() list(@Query('limit', ParseIntPipe) limit: number): Promise<object> {
    return peers.findPage(this.db, limit, 'join');
  }
  @Get(':id') async retrieve(@Param('id', ParseIntPipe) id: number): Promise<object> {
    return peers.withClassTransformer(await peers.findOne(this.db, id));
  }
}

export const CONTROLLERS = [SqlController, LibraryController, UsualController];
const NAMES = { sql: 'Hand-written SQL', library: LIBRARY, usual: '`find`, class-transformer' };

/** Requests a second from a second process, the contenders taking turns. */
export async function measureHttp(origin: string, limit: number, seconds: number): Promise<void> {
  const rows: (string | number)[][] = [];
  for (const [title, suffix] of [
    [`A page of ${limit}`, `?limit=${limit}`],
    ['One row', '/5'],
  ]) {
    const urls = Object.keys(NAMES).map((path) => `${origin}/${path}${suffix}`);
    const bodies = await Promise.all(
      urls.map(async (url) => (await fetch(url)).json() as Promise<Record<string, unknown>>),
    );
    for (const { next: _next, previous: _previous, ...body } of bodies)
      assert.deepEqual(body, bodies[0]);
    if (seconds === 0) continue;
    const rates = urls.map((): number[] => []);
    for (let turn = 0; turn < 5; turn++) {
      for (const [index, url] of urls.entries()) {
        const { stdout } = await promisify(execFile)(process.execPath, [
          join(__dirname, 'load.js'),
          url,
          `${seconds / 6}`,
        ]);
        rates[index].push(Number(stdout));
      }
    }
    Object.values(NAMES).forEach((name, index) => {
      rows.push([
        index === 0 ? title : '',
        name,
        Math.round(median(rates[index])),
        (median(rates[0]) / median(rates[index])).toFixed(2),
      ]);
    });
  }
  if (rows.length > 0) printTable(['Over HTTP', 'Contender', 'Requests a second', 'Ratio'], rows);
}

import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { join } from 'node:path';
import { promisify } from 'node:util';
import type { Engine } from './data.js';
import { median } from './measure.js';
import { report, reportTarget } from './report.js';
import { NAMES, type Contender } from './routes.js';

const TURNS = 5;

async function rateOf(url: string, seconds: number): Promise<number> {
  const load = [join(__dirname, 'load.js'), url, `${seconds}`];
  return Number((await promisify(execFile)(process.execPath, load)).stdout);
}

/** Requests a second from a second process, the contenders taking turns. */
export async function measureHttp(
  engine: Engine,
  urls: Map<Contender, string>,
  limit: number,
  seconds: number,
): Promise<void> {
  for (const [title, suffix, target] of [
    [`A page of ${limit}`, `?limit=${limit}`, 1.5],
    ['One row', '/5', 1.35],
  ] as const) {
    const bodies = await Promise.all(
      [...urls.values()].map(
        async (url) => (await fetch(url + suffix)).json() as Promise<Record<string, unknown>>,
      ),
    );
    for (const { next: _next, previous: _previous, ...body } of bodies)
      assert.deepEqual(body, bodies[0]);
    if (seconds === 0) continue;
    // A server's code is compiled to its fastest form only after some thousand requests.
    if (title === 'One row') for (const url of urls.values()) await rateOf(url + suffix, seconds);
    const turns = new Map([...urls.keys()].map((path) => [path, [] as number[]]));
    for (let turn = 0; turn < TURNS; turn++) {
      for (const [path, url] of urls) {
        // The slowest contender has one turn, since its last requests take seconds to finish.
        if (turn === 0 || path !== 'usual')
          turns.get(path)!.push(await rateOf(url + suffix, seconds / 6));
      }
    }
    const rate = (path: Contender): number => median(turns.get(path)!);
    for (const path of urls.keys())
      report('http', [title, NAMES[path]], engine, `${Math.round(rate(path))}`);
    reportTarget(
      engine,
      [`${title}, over HTTP`, 'The faster hand-written SQL', target],
      Math.max(rate('json'), rate('sql')) / rate('library'),
    );
    if (title === 'One row' && urls.has('drizzle-prepared'))
      reportTarget(
        engine,
        [`${title}, over HTTP`, 'Drizzle, both prepared', 1.15],
        rate('drizzle-prepared') / rate('library-prepared'),
      );
  }
}

import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { Agent, get } from 'node:http';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import type { DataSourceOptions } from 'typeorm';
import type { BenchDatabase, Engine } from './data.js';
import { measure } from './measure.js';
import { ratio, report, reportTarget } from './report.js';
import { NAMES, withRoutes, type Contender } from './routes.js';

/** The time of one request at a time, with the database behind a relay that delays each direction. */
export async function measureLink(
  engine: Engine,
  { options }: BenchDatabase,
  seconds: number,
): Promise<void> {
  const url = new URL(options.url!);
  const port = url.port || (engine === 'postgres' ? '5432' : '3306');
  const relay = spawn(process.execPath, [join(__dirname, 'relay.js'), url.hostname, port]);
  url.host = `127.0.0.1:${Number(String(await once(relay.stdout, 'data')))}`;
  const agent = new Agent({ keepAlive: true });
  try {
    await withRoutes({ ...options, url: url.href } as DataSourceOptions, async (urls) => {
      urls.delete('intercepted');
      urls.delete('library-intercepted');
      await compare(engine, urls, agent, ['One row', '/5', 1.15], seconds);
      await compare(
        engine,
        urls,
        agent,
        ['A page of 20 with its count', '?limit=20', 1.3],
        seconds,
      );
    });
  } finally {
    agent.destroy();
    relay.stdin.end();
  }
}

async function compare(
  engine: Engine,
  urls: Map<Contender, string>,
  agent: Agent,
  [title, suffix, target]: [string, string, number],
  seconds: number,
): Promise<void> {
  const request = (url: string): Promise<string> =>
    new Promise((resolve, reject) =>
      get(url + suffix, { agent }, (response) => resolve(text(response))).on('error', reject),
    );
  const contenders = Object.fromEntries([...urls].map(([path, url]) => [path, () => request(url)]));
  const outcome = async (body: unknown): Promise<unknown> => ({
    ...JSON.parse(body as string),
    next: null,
    previous: null,
  });
  const figures = await measure({ title, contenders, outcome }, (seconds * urls.size) / 2);
  const time = (path: Contender): number => figures.find(({ name }) => name === path)!.milliseconds;
  for (const { name, milliseconds, statements } of figures) {
    const cell = `${milliseconds.toFixed(1)} ms, ${ratio(milliseconds / time('json'))} (${statements})`;
    report('link', [title, NAMES[name as Contender]], engine, cell);
  }
  const work = `${title}, over a delayed link`;
  reportTarget(engine, [work, 'One SQL statement', target], time('library') / time('json'));
  if (!urls.has('library-prepared')) return;
  const prepared = time('library-prepared');
  reportTarget(engine, [work, 'The same, both prepared', target], prepared / time('json-prepared'));
  reportTarget(engine, [work, 'Drizzle, both prepared', 1], prepared / time('drizzle-prepared'));
}

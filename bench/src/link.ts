import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { Agent, get } from 'node:http';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import type { DataSourceOptions } from 'typeorm';
import { startApp } from './app.js';
import type { BenchDatabase, Engine } from './data.js';
import { CONTROLLERS, contendersOf } from './http.js';
import { measure } from './measure.js';
import { ratio, report, reportTarget } from './report.js';
import { LIBRARY } from './works.js';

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
  const app = await startApp(
    { ...options, url: url.href, synchronize: false } as DataSourceOptions,
    CONTROLLERS,
  );
  const origin = await app.getUrl();
  const agent = new Agent({ keepAlive: true });
  const request = (path: string): Promise<string> =>
    new Promise((resolve, reject) =>
      get(origin + path, { agent }, (response) => resolve(text(response))).on('error', reject),
    );
  try {
    for (const [title, suffix] of [
      ['One row', '/5'],
      ['A page of 20 with its count', '?limit=20'],
    ]) {
      const contenders = contendersOf(engine).map(([path, name]) => [
        name,
        () => request(`/${path}${suffix}`),
      ]);
      const outcome = async (body: unknown): Promise<unknown> => ({
        ...JSON.parse(body as string),
        next: null,
        previous: null,
      });
      const figures = await measure(
        { title, contenders: Object.fromEntries(contenders), outcome },
        seconds,
      );
      for (const { name, milliseconds, statements } of figures) {
        const value = milliseconds / figures[0].milliseconds;
        report(
          'link',
          [title, name],
          engine,
          `${milliseconds.toFixed(1)} ms, ${ratio(value)} (${statements})`,
        );
        if (name === LIBRARY)
          reportTarget(engine, [`${title}, over a delayed link`, 'One SQL statement', 1.3], value);
      }
    }
  } finally {
    agent.destroy();
    await app.close();
    relay.stdin.end();
  }
}

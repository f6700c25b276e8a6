import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import type { DataSourceOptions } from 'typeorm';
import { createDatabase, type Engine } from './data.js';
import { median } from './measure.js';
import { ratio, report, reportTarget } from './report.js';
import { LIBRARY } from './works.js';

const WORK = 'The first request after boot, with 80 entities';
const CONTENDERS = { sql: 'Hand-written SQL', library: LIBRARY };

interface Boot {
  body: string;
  first: number;
  hundredth: number;
}

/** Boots an app in a new process, and times its first requests. */
async function boot(options: DataSourceOptions, path: string): Promise<Boot> {
  const script = [join(__dirname, 'fresh-app.js'), JSON.stringify(options)];
  const app = spawn(process.execPath, script, { stdio: ['pipe', 'pipe', 'inherit'] });
  const exit = once(app, 'exit');
  try {
    const [origin] = await Promise.race([once(app.stdout, 'data'), exit]);
    assert(origin instanceof Buffer, 'The app did not boot');
    const times: number[] = [];
    let body = '';
    while (times.length < 105) {
      const start = performance.now();
      body = await (await fetch(`${String(origin).trim()}/${path}/table1/1`)).text();
      times.push(performance.now() - start);
    }
    // One request alone is too noisy to stand for the hundredth.
    return { body, first: times[0], hundredth: median(times.slice(-11)) };
  } finally {
    app.stdin.end();
    await exit;
  }
}

/** The time of an app's first request against that of its hundredth, over some boots. */
export async function measureFirstRequest(engine: Engine, boots: number): Promise<void> {
  const database = await createDatabase(engine, []);
  try {
    // This boot makes the tables, and warms the client up.
    const { body } = await boot(database.options, 'sql');
    assert.equal(JSON.parse(body).children.length, 1);
    for (const [path, name] of Object.entries(CONTENDERS)) {
      const runs: Boot[] = [];
      while (runs.length < boots)
        runs.push(await boot({ ...database.options, synchronize: false }, path));
      for (const run of runs) assert.equal(run.body, body);
      const first = median(runs.map((run) => run.first));
      const hundredth = median(runs.map((run) => run.hundredth));
      const cell = `${first.toFixed(1)} ms, ${ratio(first / hundredth)}`;
      report('first', [name], engine, cell);
      if (name === LIBRARY) reportTarget(engine, [WORK, 'The hundredth', 20], first / hundredth);
    }
  } finally {
    await database.drop();
  }
}

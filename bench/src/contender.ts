import { type ChildProcess, fork } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { Agent, request } from 'node:http';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { DataSource } from 'typeorm';
import type { Usage } from './server.js';

/** The databases, as the tables name them. */
export const ENGINES = { sqlite: 'SQLite', postgres: 'PostgreSQL', mariadb: 'MariaDB' };
export type Engine = keyof typeof ENGINES;

/** A request: its method and path, and a body that is JSON, or CSV if it is text. */
export type Sent = readonly [line: string, body?: unknown];

const SERVERS = {
  postgres: process.env.TEST_POSTGRES_URL ?? 'postgres://postgres@127.0.0.1:5432/postgres',
  mariadb: process.env.TEST_MYSQL_URL ?? 'mysql://root@127.0.0.1:3306/mysql',
};

/** An app in a process with a 256 MB heap, on a database of its own. */
export class Contender {
  private readonly agent = new Agent({ keepAlive: true });
  private readonly name = `serializer_bench_${randomBytes(4).toString('hex')}`;
  private admin?: DataSource;
  private folder?: string;
  private child?: ChildProcess;
  private origin = '';

  /** Runs work with some contenders, each given by its variables, and then removes them. */
  static async using<T>(
    engine: Engine,
    sales: number,
    all: readonly object[],
    work: (started: Contender[]) => Promise<T>,
  ): Promise<T> {
    const contenders = all.map(() => new Contender());
    try {
      await Promise.all(
        contenders.map((one, at) => one.start(engine, { BENCH_SALES: sales, ...all[at] })),
      );
      return await work(contenders);
    } finally {
      for (const one of contenders) await one.stop();
    }
  }

  /** Sends a request that has to succeed, and gives the text of its answer. */
  send([line, body]: Sent): Promise<string> {
    const [method, path] = line.split(' ');
    const isText = typeof body === 'string';
    const headers =
      body === undefined ? {} : { 'content-type': isText ? 'text/csv' : 'application/json' };
    return new Promise((resolve, reject) => {
      request(this.origin, { method, path, headers, agent: this.agent }, (response) => {
        let text = '';
        response.setEncoding('utf8').on('data', (chunk: string) => (text += chunk));
        response.on('error', reject).on('end', () => {
          if (response.statusCode! < 300) resolve(text);
          else
            reject(
              new Error(
                `${line.slice(0, 80)} answered ${response.statusCode}: ${text.slice(0, 300)}`,
              ),
            );
        });
      })
        .on('error', reject)
        .end(isText ? body : JSON.stringify(body));
    });
  }

  /** What the app's process has used since the last call. */
  async usage(): Promise<Usage> {
    this.child!.send('usage');
    return ((await once(this.child!, 'message')) as [Usage])[0];
  }

  /** The CPU time so far of each of PostgreSQL's processes for this app. The server has to be on this machine, under Linux. */
  async databaseCpu(): Promise<Map<number, number>> {
    const processes: { pid: number }[] = await this.admin!.query(
      'SELECT pid FROM pg_stat_activity WHERE datname = $1 AND backend_type = $2',
      [this.name, 'client backend'],
    );
    return new Map(
      processes.map(({ pid }) => [
        pid,
        parseInt(readFileSync(`/proc/${pid}/schedstat`, 'utf8')) / 1e6,
      ]),
    );
  }

  private async start(engine: Engine, variables: object): Promise<void> {
    let options: object;
    let url: string | undefined;
    if (engine === 'sqlite') {
      this.folder = mkdtempSync(join(tmpdir(), 'serializer-bench-'));
      options = { type: engine, database: join(this.folder, 'bench.sqlite'), enableWAL: true };
    } else {
      this.admin = await new DataSource({ type: engine, url: SERVERS[engine] }).initialize();
      await this.admin.query(`CREATE DATABASE ${this.name}`);
      url = Object.assign(new URL(SERVERS[engine]), { pathname: this.name }).href;
      options = {
        type: engine,
        url,
        ...(engine === 'mariadb' && { timezone: 'Z', dateStrings: ['DATE'] }),
      };
    }
    const env = {
      ...process.env,
      ...variables,
      BENCH_ENGINE: engine,
      BENCH_URL: url,
      BENCH_OPTIONS: JSON.stringify(options),
    };
    const child = (this.child = fork(join(__dirname, 'server.js'), {
      env,
      execArgv: ['--max-old-space-size=256'],
    }));
    this.origin = await new Promise((resolve, reject) =>
      child
        .once('message', resolve)
        .once('exit', () => reject(new Error('A contender did not start'))),
    );
  }

  private async stop(): Promise<void> {
    this.agent.destroy();
    if (this.child?.connected && this.child.kill()) await once(this.child, 'exit');
    if (this.folder) rmSync(this.folder, { recursive: true });
    await this.admin?.query(
      `DROP DATABASE ${this.name}${this.admin.options.type === 'postgres' ? ' WITH (FORCE)' : ''}`,
    );
    await this.admin?.destroy();
  }
}

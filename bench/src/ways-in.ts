import { Contender, ENGINES } from './contender.js';
import { type Job, JOBS } from './jobs.js';
import { range } from './keys.js';
import { median, ms, type Run, type Table } from './report.js';

const { one, page, longPage, patch, items, create, destroy } = JOBS;

/** Each way in: its name, its path, and whether it is served by the app that has hooks. */
const WAYS = [
  ['Generated', '/sales', 0],
  ['Hand-written', '/by-hand', 0],
  ['Service', '/by-service', 0],
  ['With hooks', '/sales', 1],
] as const;

/** The time of one request at a time, through each way in and on each database. */
export async function waysIn({ isTiny, engines }: Run): Promise<Table> {
  const rows = [['Request, ms', 'Database', ...WAYS.map(([name]) => name)]];
  for (const engine of engines) {
    await Contender.using(
      engine,
      isTiny ? 200 : 2000,
      [{}, { BENCH_HOOKS: 1 }],
      async (contenders) => {
        for (const job of [one, page, longPage, patch, items, create, destroy] as Job[]) {
          const times = WAYS.map((): number[] => []);
          let sent = 0;
          for (let left = isTiny ? 1 : Math.min(job.turn, 150); left > 0; left--) {
            for (const at of range(WAYS.length)) {
              const [, path, app] = WAYS[at];
              const start = performance.now();
              await contenders[app].send(job.sent(sent++, path));
              times[at].push(performance.now() - start);
            }
          }
          rows.push([
            job.name,
            ENGINES[engine],
            ...times.map((all) => ms(median(all.slice(all.length >> 1)))),
          ]);
        }
      },
    );
  }
  return rows;
}

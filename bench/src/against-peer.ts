import assert from 'node:assert/strict';
import { Contender } from './contender.js';
import { type Job, JOBS } from './jobs.js';
import { range } from './keys.js';
import { median, ms, type Run, type Table } from './report.js';

const CONNECTIONS = 4;
const [WARM_UPS, TURNS] = [4, 5];

/** The CPU that a request takes in Node and PostgreSQL together, beside the peer's. */
export function againstPeer({ isTiny }: Run): Promise<Table> {
  return Contender.using(
    'postgres',
    isTiny ? 300 : 10_000,
    [{}, { BENCH_PEER: 1 }],
    async (contenders) => {
      const rows = [['Request', 'This library, ms', 'Drizzle and Zod, ms', 'Ratio']];
      for (const job of Object.values<Job>(JOBS)) {
        const [ours, theirs] = await Promise.all(
          contenders.map((one) => one.send(job.sent(0, '/sales'))),
        );
        assert.deepEqual(comparable(ours), comparable(theirs), job.name);
      }
      // Timed writes race, so the answers are compared before any of them.
      for (const job of isTiny ? [] : Object.values<Job>(JOBS)) {
        const times: number[][] = [[], []];
        for (const turn of range(WARM_UPS + TURNS))
          for (const [at, contender] of contenders.entries())
            times[at].push(await cpuOf(contender, job, 1 + turn * job.turn));
        const [own, other] = times.map((all) => median(all.slice(WARM_UPS)));
        rows.push([job.name, ms(own), ms(other), `${(own / other).toFixed(2)}×`]);
      }
      return rows;
    },
  );
}

/** An answer without the keys that the app has made. */
function comparable(text: string): unknown {
  const masked = text.replace(/"(?!0{8})[\da-f]{8}(-[\da-f]+){4}"/g, '"new"');
  return /^[[{]/.test(masked) ? JSON.parse(masked) : masked;
}

async function cpuOf(contender: Contender, job: Job, first: number): Promise<number> {
  const before = await contender.databaseCpu();
  await contender.usage();
  let next = first;
  const client = async (): Promise<void> => {
    while (next < first + job.turn) await contender.send(job.sent(next++, '/sales'));
  };
  await Promise.all(range(CONNECTIONS).map(client));
  let { cpu } = await contender.usage();
  for (const [pid, time] of await contender.databaseCpu()) cpu += time - (before.get(pid) ?? 0);
  return cpu / job.turn;
}

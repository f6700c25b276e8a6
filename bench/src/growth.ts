import { Contender, ENGINES, type Sent } from './contender.js';
import { itemBody, sale, saleBody } from './jobs.js';
import { range } from './keys.js';
import { ms, type Run, type Table } from './report.js';

/** A job of some size. It may send requests to get ready, and gives the one to time. `run` differs each time. */
type Growing = (
  size: number,
  run: number,
  send: (sent: Sent) => Promise<string>,
) => Sent | Promise<Sent>;

const buyers = (
  size: number,
  run: number | string,
): { name: string; email: string; credit: string }[] =>
  range(size).map((n) => ({
    name: `Buyer ${n}`,
    email: `${run}.${n}@example.com`,
    credit: `${n % 900}.50`,
  }));
const csvOf = (rows: readonly object[]): string =>
  ['name,email,credit', ...rows.map((row) => Object.values(row).join())].join('\n');
const keysOf = (size: number, from = 0): string =>
  range(size)
    .map((n) => `id=${sale(from + n)}`)
    .join('&');
/** Sales are 50 minutes apart. */
const firstSales = (size: number): string =>
  `soldAt__lt=${new Date(Date.UTC(2026, 0, 1) + size * 3_000_000).toISOString()}`;

async function newSale(size: number, run: number, send: Parameters<Growing>[2]): Promise<string> {
  return (JSON.parse(await send(['POST /sales?fields=id', saleBody(run, size)])) as { id: string })
    .id;
}

/** Each job with its smaller size. */
const JOBS: [string, number, Growing][] = [
  [
    'Totals by week and flag, rows',
    1000,
    (size) => [`GET /office/summary?timeZone=Europe/Berlin&${firstSales(size)}`],
  ],
  ['An export, rows', 1000, (size) => [`GET /office/export.csv?${firstSales(size)}`]],
  ['A page under `through`, rows', 20, (size) => [`GET /remarks?limit=${size}`]],
  [
    'A search, words',
    1,
    (size) => [
      `GET /sales?search=${range(size)
        .map((n) => encodeURIComponent(`é${n}`))
        .join('+')}`,
    ],
  ],
  ['POST, items', 1000, (size, run) => ['POST /sales', saleBody(run, size)]],
  [
    'PATCH, items replaced',
    1000,
    async (size, run, send) => [
      `PATCH /sales/${await newSale(size, run, send)}`,
      { items: range(size).map(itemBody) },
    ],
  ],
  ['Bulk POST, rows', 1000, (size, run) => ['POST /buyers', buyers(size, `bulk${run}`)]],
  [
    'Bulk PATCH, rows',
    500,
    (size, run) => ['PATCH /sales', range(size).map((n) => ({ id: sale(n), title: `Run ${run}` }))],
  ],
  [
    'Bulk action, rows',
    30,
    (size, run) => [`POST /office/hold?${keysOf(size)}`, { reason: `Run ${run}` }],
  ],
  ['Bulk DELETE, rows', 30, (size, run) => [`DELETE /sales?${keysOf(size, run * size)}`]],
  ['Import, new rows', 5000, (size, run) => ['POST /buyers/import', csvOf(buyers(size, run))]],
  [
    'Import, unchanged rows',
    5000,
    (size, run) => ['POST /buyers/import', csvOf(buyers(size, run))],
  ],
  [
    'Import, changed rows',
    5000,
    (size, run) => [
      'POST /buyers/import',
      csvOf(buyers(size, run).map((row) => ({ ...row, credit: '1' }))),
    ],
  ],

  [
    'Restore, items',
    1000,
    async (size, run, send) => {
      const id = await newSale(size, run, send);
      await send([`DELETE /office/${id}`]);
      return [`POST /office/${id}/restore`];
    },
  ],
  [
    'Purge, items',
    1000,
    async (size, run, send) => {
      const id = await newSale(size, run, send);
      await send([`DELETE /office/${id}`]);
      return [`DELETE /office/trash/${id}`];
    },
  ],
];

/** The time of each job at one and at ten times a size, and the longest that the larger one stops the event loop. */
export async function growth({ isTiny, engines }: Run): Promise<Table> {
  const sizeOf = (size: number): number => (isTiny ? 1 : size);
  const rows = JOBS.map(([name, size]) => [name, `${sizeOf(size)}, ${10 * sizeOf(size)}`]);
  for (const engine of engines) {
    await Contender.using(engine, isTiny ? 200 : 10_000, [{}], async ([contender]) => {
      for (const [at, [, size, job]] of JOBS.entries()) {
        const times: number[] = [];
        // The first run warms up.
        for (const [run, factor] of [1, 1, 10].entries()) {
          const sent = await job(factor * sizeOf(size), run, (one) => contender.send(one));
          await contender.usage();
          const start = performance.now();
          await contender.send(sent);
          times.push(performance.now() - start);
        }
        const { longestStall } = await contender.usage();
        rows[at].push(`${ms(times[1])}, ${ms(times[2])} (${longestStall.toFixed(0)})`);
      }
    });
  }
  return [['Job', 'Sizes', ...engines.map((engine) => `${ENGINES[engine]}, ms`)], ...rows];
}

import { cpus } from 'node:os';
import { parseArgs } from 'node:util';
import { DataSource } from 'typeorm';
import { SerializerService } from '../../dist/cjs/index.js';
import { withAdminWorks } from './admin.js';
import { startApp } from './app.js';
import { createDatabase, fill, type Engine } from './data.js';
import { measureExport } from './export.js';
import { measureFirstRequest } from './first-request.js';
import { measureGrowth } from './growth.js';
import { measureHttp } from './http.js';
import { measureLarge } from './large.js';
import { measureLink } from './link.js';
import { log, measure, type Work } from './measure.js';
import { mikroOrm } from './peers.js';
import { publish, ratio, report, reportTarget, type Target } from './report.js';
import { withRoutes } from './routes.js';
import { measureShapes } from './shapes.js';
import { LIBRARY, rowWorks, sizedWorks } from './works.js';

const { values: flags } = parseArgs({
  options: {
    db: { type: 'string', default: 'sqlite,postgres,mariadb' },
    /** Names of works, `http`, `link`, `first`, `large`, `export` or `growth`, separated by commas. */
    only: { type: 'string' },
    seconds: { type: 'string', default: '10' },
    /** Only checks that the contenders agree. */
    tiny: { type: 'boolean', default: false },
    /** Puts the figures in docs/performance.md and bench/README.md. */
    write: { type: 'boolean', default: false },
  },
});
const engines = flags.db.split(',') as Engine[];
const size = flags.tiny ? 40 : 1000;
const seconds = flags.tiny ? 0 : Number(flags.seconds);
const wanted = (name: string): boolean =>
  flags.only?.split(',').includes(name) ?? name !== 'growth';

const TARGETS: Record<string, Target> = {
  page: ['A page of 100', 'The faster hand-written SQL', 1.2],
  rich: ['That page with rules', 'Hand-written SQL', 2.5],
  shared: ['A page whose rows share related rows', 'A statement for each relation', 1],
  render: ['Render 1,000 loaded rows', 'A hand-written mapper', 1.25],
  validate: ["Validate, with an entity's DTO", '`ValidationPipe`', 0.1],
  create: ['Create with 1,000 children', 'Bulk SQL', 2],
  update: ['Update of those', 'Bulk SQL', 2],
  read: ['Read one row', 'Hand-written TypeORM', 1],
  patch: ['Patch one column', 'Hand-written TypeORM', 1],
};

async function measureWorks(engine: Engine, works: Record<string, Work<never>>): Promise<void> {
  for (const [name, work] of Object.entries(works)) {
    const needsNoDatabase = name === 'render' || name === 'validate';
    if (!wanted(name) || (needsNoDatabase && engine !== engines[0])) continue;
    // Each contender has a third of the time, however many there are.
    const figures = await measure(work, (seconds * Object.keys(work.contenders).length) / 3);
    const library = figures.findIndex((figure) => figure.name === LIBRARY);
    const floor = Math.min(...figures.slice(0, library).map(({ milliseconds }) => milliseconds));
    if (TARGETS[name]) reportTarget(engine, TARGETS[name], figures[library].milliseconds / floor);
    for (const { name: contender, milliseconds, statements } of figures) {
      const cell = `${milliseconds.toFixed(2)} ms, ${ratio(milliseconds / figures[0].milliseconds)} (${statements})`;
      report('contenders', [work.title, contender], engine, cell);
    }
  }
}

async function benchmark(engine: Engine): Promise<void> {
  const database = await createDatabase(engine);
  const app = await startApp(database.options);
  const mikro =
    engine === 'mariadb' ? undefined : await mikroOrm(database, () => log.statements.push(['']));
  try {
    const stage = {
      db: app.get(DataSource),
      serializer: app.get(SerializerService),
      mikroPage: mikro?.page,
    };
    await fill(stage.db, size);
    await measureWorks(engine, { ...(await sizedWorks(stage, size)), ...rowWorks(stage) });
    if (wanted('http'))
      await withRoutes(database.options, (urls) => measureHttp(engine, urls, size / 10, seconds));
    if (wanted('link') && engine !== 'sqlite') await measureLink(engine, database, seconds);
    await withAdminWorks(database.options, size, (works) => measureWorks(engine, works));
    if (wanted('growth')) await measureGrowth(stage, seconds);
  } finally {
    await mikro?.close();
    await app.close();
    await database.drop();
  }
  if (wanted('growth')) await measureShapes(engine, seconds);
  if (wanted('first')) await measureFirstRequest(engine, flags.tiny ? 1 : 3);
  if (wanted('large')) await measureLarge(engine, flags.tiny ? 400 : 200_000, seconds / 4);
  if (wanted('export'))
    await measureExport(engine, flags.tiny ? [1200] : [1000, 100_000, 1_000_000]);
}

async function main(): Promise<void> {
  for (const engine of engines) {
    await benchmark(engine);
    console.log(`On ${engine}, every contender agrees with its floor.\n`);
  }
  const machine = `These figures are from Node ${process.version} on ${cpus().length} cores of ${cpus()[0].model}.`;
  if (!flags.tiny)
    publish(engines, machine, flags.write ? ['docs/performance.md', 'bench/README.md'] : []);
}

main().catch((error: unknown) => {
  console.error(error);
  process.exit(1);
});

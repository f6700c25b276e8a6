import assert from 'node:assert/strict';
import { fill } from './data.js';
import {
  heapAfterCollection,
  log,
  measure,
  median,
  megabytes,
  peakOf,
  printTable,
  type Figure,
  type Work,
} from './measure.js';
import { ProjectDto, RichProjectDto } from './model.js';
import { libraryPage, sizedWorks, type Stage } from './works.js';

/** How the library's time and memory grow with a job, with the number of requests, and with the tables. */
export async function measureGrowth(stage: Stage, seconds: number): Promise<void> {
  const pageTime = async (): Promise<number> =>
    (
      await measure(
        { title: 'page', contenders: { page: () => libraryPage(stage, 100) } },
        seconds / 3,
      )
    )[0].milliseconds;
  const smallTables = await pageTime();

  const heaps: string[] = [];
  for (let request = 1; request <= 20_000; request++) {
    log.statements = [];
    await libraryPage(stage, 2, RichProjectDto, { id: request });
    if (request % 5000 === 0) heaps.push(megabytes(heapAfterCollection()));
  }
  console.log(
    `Heap after each 5,000 of 20,000 requests, each from another user: ${heaps.join(', ')} MB\n`,
  );

  await fill(stage.db, 10_000);
  await compareSizes(stage, seconds);

  await fill(stage.db, 100_000);
  console.log(
    `A page of 100: ${smallTables.toFixed(2)} ms, and ${(await pageTime()).toFixed(2)} ms with 100 times the rows.\n`,
  );

  const start = performance.now();
  log.statements = [];
  const peak = await peakOf(async () => {
    const { results } = await stage.serializer.page(ProjectDto, { limit: 100_000 });
    assert.equal((await stage.serializer.render(ProjectDto, results)).length, 100_000);
  });
  const took = ((performance.now() - start) / 1000).toFixed(1);
  console.log(
    `\n100,000 rows with 2.1 million related: ${took} s, ${log.statements.length} statements, ${megabytes(peak)} MB\n`,
  );
}

/** The sizes take turns, and each job's first contender shows what any code pays for its size. */
async function compareSizes(stage: Stage, seconds: number): Promise<void> {
  const [small, large] = [await sizedWorks(stage, 1000), await sizedWorks(stage, 10_000)];
  const measured = (work: Work<never>): Promise<Figure[]> => {
    const contenders = Object.fromEntries(Object.entries(work.contenders).slice(0, 2));
    return measure({ ...work, contenders }, seconds / 4);
  };
  const rows: string[][] = [];
  for (const name of Object.keys(small)) {
    const rounds: [Figure[], Figure[]][] = [];
    while (rounds.length < 3)
      rounds.push([await measured(small[name]), await measured(large[name])]);
    const growth = (contender: number, of: 'milliseconds' | 'peakBytes'): string =>
      `${median(rounds.map(([before, after]) => after[contender][of] / before[contender][of])).toFixed(1)}×`;
    rows.push([name, growth(1, 'milliseconds'), growth(1, 'peakBytes'), growth(0, 'milliseconds')]);
  }
  printTable(['At ten times the size', 'Time', 'Peak memory', "First contender's time"], rows);
}

import assert from 'node:assert/strict';
import { GCProfiler } from 'node:v8';

const TURN_MS = 60;

/** The statements run since it was last emptied. */
export const log: { statements: [string, unknown[]?][] } = { statements: [] };

/** One job, done in several ways. The first way is the one that ratios are taken against. */
export interface Work<Input = void> {
  title: string;
  /** Untimed: makes one run's input. */
  prepare?(): Promise<Input>;
  contenders: Record<string, (input: Input) => unknown>;
  /** Untimed: turns a run's result into what has to be the same for all, and tidies up. */
  outcome?(result: unknown, input: Input): Promise<unknown>;
}

export interface Figure {
  name: string;
  milliseconds: number;
  statements: number;
  peakBytes: number;
}

export function median(values: readonly number[]): number {
  return [...values].sort((a, b) => a - b)[values.length >> 1];
}

export function heapAfterCollection(): number {
  globalThis.gc!();
  return process.memoryUsage().heapUsed;
}

/** The most that the heap grows during some work. */
export async function peakOf(work: () => unknown): Promise<number> {
  const base = heapAfterCollection();
  const profiler = new GCProfiler();
  profiler.start();
  await work();
  const end = process.memoryUsage().heapUsed;
  const highs = profiler
    .stop()
    .statistics.map(({ beforeGC }) => beforeGC.heapStatistics.usedHeapSize);
  return Math.max(end, ...highs) - base;
}

/** Runs the contenders in turns for some seconds, after checking that they agree. */
export async function measure<Input>(work: Work<Input>, seconds: number): Promise<Figure[]> {
  const contenders = Object.entries(work.contenders).map(([name, run]) => ({
    name,
    run,
    spent: 0,
    times: [] as number[],
  }));
  type Run = (typeof contenders)[number]['run'];
  const once = async (
    run: Run,
  ): Promise<{ milliseconds: number; statements: number; outcome: unknown }> => {
    const input = (await work.prepare?.()) as Input;
    log.statements = [];
    const start = performance.now();
    const result = await run(input);
    const milliseconds = performance.now() - start;
    const statements = log.statements.length;
    return {
      milliseconds,
      statements,
      outcome: work.outcome ? await work.outcome(result, input) : result,
    };
  };

  const firsts = [];
  for (const { name, run } of contenders) {
    firsts.push(await once(run));
    assert.deepEqual(
      firsts.at(-1)!.outcome,
      firsts[0].outcome,
      `${work.title}: ${name} gives another result`,
    );
  }
  // Whoever has had the least time goes next. Short turns expose all to the same drift in the
  // machine's speed, and leave most of a contender's garbage for itself to collect.
  const share = (seconds * 1000) / contenders.length;
  for (;;) {
    const next = contenders.reduce((least, other) => (other.spent < least.spent ? other : least));
    const turn =
      next.spent < share
        ? next
        : contenders.find(({ times }) => times.length < (seconds > 0 ? 5 : 1));
    if (!turn) break;
    const start = performance.now();
    do {
      const { milliseconds } = await once(turn.run);
      // The first fifth warms the compiler up.
      if (turn.spent >= share / 5) turn.times.push(milliseconds);
    } while (performance.now() - start < Math.min(TURN_MS, share));
    turn.spent += performance.now() - start;
  }

  const figures: Figure[] = [];
  for (const [index, { name, run, times }] of contenders.entries()) {
    let peakBytes = 0;
    await once(async (input) => {
      let result: unknown;
      peakBytes = await peakOf(async () => (result = await run(input)));
      return result;
    });
    figures.push({
      name,
      milliseconds: median(times),
      statements: firsts[index].statements,
      peakBytes,
    });
  }
  return figures;
}

export function printTable(head: string[], rows: (string | number)[][]): void {
  for (const row of [head, head.map(() => '---'), ...rows]) console.log(`| ${row.join(' | ')} |`);
  console.log();
}

export const megabytes = (bytes: number): string => (bytes / 2 ** 20).toFixed(1);

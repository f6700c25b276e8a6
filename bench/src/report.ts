import { readFileSync, writeFileSync } from 'node:fs';
import { format, resolveConfig } from 'prettier';
import type { Engine } from './contender.js';

const PAGE = 'bench/README.md';

/** How one run is set up. A tiny one only checks that every request works. */
export interface Run {
  readonly isTiny: boolean;
  readonly engines: readonly Engine[];
}

/** A table, with its header first. */
export type Table = readonly (readonly string[])[];

/** The middle one of some figures. */
export function median(figures: readonly number[]): number {
  return figures.toSorted((a, b) => a - b)[figures.length >> 1];
}

/** Milliseconds to three digits at most, and with all whole ones. */
export function ms(time: number): string {
  return time.toFixed(time < 10 ? 2 : time < 100 ? 1 : 0);
}

/** Prints a table, and with `writes` puts it between its marks on the benchmark's page. */
export async function report(
  name: string,
  [header, ...rows]: Table,
  writes: boolean,
): Promise<void> {
  const lines = [header, header.map(() => '---'), ...rows].map(
    (cells) => `| ${cells.join(' | ')} |`,
  );
  const options = { ...(await resolveConfig(PAGE)), filepath: PAGE };
  const table = await format(lines.join('\n'), options);
  console.log(table);
  const place = new RegExp(`(?<=<!-- figures: ${name} -->\\n)[^]*?(?=<!-- end of figures -->)`);
  if (writes) writeFileSync(PAGE, readFileSync(PAGE, 'utf8').replace(place, `\n${table}\n`));
}

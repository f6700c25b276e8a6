import { readFileSync, writeFileSync } from 'node:fs';
import { ENGINE_NAMES, type Engine } from './data.js';

const HEADS = {
  targets: ['Work', 'Against', 'Target'],
  link: ['Over a delayed link', 'Contender'],
  first: ['Contender'],
  large: ['Job'],
  export: ['Rows'],
  contenders: ['Work', 'Contender'],
  http: ['Requests a second', 'Contender'],
};
type TableName = keyof typeof HEADS;

const tables = new Map<TableName, Map<string, Partial<Record<Engine, string>>>>();

/** Notes one engine's cell in a row of a table. */
export function report(table: TableName, row: string[], engine: Engine, cell: string): void {
  if (!tables.has(table)) tables.set(table, new Map());
  const rows = tables.get(table)!;
  const key = JSON.stringify(row);
  rows.set(key, { ...rows.get(key), [engine]: cell });
}

/** A ratio, in bold if it is above its target. */
export function ratio(value: number, target = Infinity): string {
  return Number(value.toFixed(2)) > target ? `**${value.toFixed(2)}×**` : `${value.toFixed(2)}×`;
}

/** Notes a ratio in the table of targets. */
export function reportTarget(engine: Engine, [work, against, target]: Target, value: number): void {
  report('targets', [work, against, `${target}×`], engine, ratio(value, target));
}

export type Target = [work: string, against: string, target: number];

function markdownOf(table: TableName, engines: Engine[]): string {
  const head = [...HEADS[table], ...engines.map((engine) => ENGINE_NAMES[engine])];
  const all = [...tables.get(table)!].map(([key, cells]) => [
    ...(JSON.parse(key) as string[]),
    ...engines.map((engine) => cells[engine] ?? ''),
  ]);
  const titles = [...new Set(all.map(([title]) => title))];
  const rows = titles.flatMap((title) =>
    all
      .filter(([first]) => first === title)
      .map((row, index) => (index > 0 ? row.with(0, '') : row)),
  );
  return [head, head.map(() => '---'), ...rows].map((row) => `| ${row.join(' | ')} |`).join('\n');
}

/** Prints the tables. It also puts each between its markers, in whichever of `files` has them. */
export function publish(engines: Engine[], machine: string, files: readonly string[]): void {
  const texts = [
    ['machine', machine],
    ...[...tables.keys()].map((name) => [name, markdownOf(name, engines)]),
  ];
  for (const [name, text] of texts) {
    console.log(`${text}\n`);
    const region = new RegExp(`(<!-- figures: ${name} -->)[^]*?(<!-- end of figures -->)`);
    for (const file of files)
      writeFileSync(file, readFileSync(file, 'utf8').replace(region, `$1\n\n${text}\n\n$2`));
  }
}

import { readFileSync, writeFileSync } from 'node:fs';
import { DataSource, type DataSourceOptions } from 'typeorm';
import { cached } from '../../values/objects.js';
import { Problem } from '../../values/problem.js';
import { dialectOf } from '../dialects/choose-dialect.js';
import type { ColumnMetadata } from '../schema/metadata.js';
import { chooseCodec } from './choose-codec.js';
import { passThrough } from './common.js';

const PAGE = 'docs/reference.md';
const DATABASES = { postgres: 'PostgreSQL', mariadb: 'MySQL and MariaDB', sqlite: 'SQLite' };
const ON_EVERY_DATABASE = ['uuid', 'simple-array', 'simple-json', 'simple-enum'];

/** The codec of each type that each driver lists. */
const ENTRIES = Object.keys(DATABASES).flatMap((database) => {
  const dataSource = new DataSource({ type: database, database: ':memory:' } as DataSourceOptions);
  const { driver } = dataSource;
  const { codecs } = dialectOf(dataSource);
  const names = new Set([...(driver.supportedDataTypes as string[]), ...ON_EVERY_DATABASE]);
  return [...names].map((name) => {
    const column = {
      type: name,
      enum: /enum|^set$/.test(name) ? ['low', 'high'] : undefined,
      entityMetadata: { tableType: 'regular', uniques: [], indices: [] },
    };
    const entry =
      codecs.types[name] ?? codecs.types[driver.normalizeType(column as ColumnMetadata)];
    const { type } = chooseCodec(codecs, column as ColumnMetadata, driver, false);
    return { database, name, entry, type };
  });
});

it('has an entry for every type that a driver lists, which takes its own example', () => {
  const lacking = ENTRIES.filter(
    ({ entry, type }) => !entry || type.parse(type.example) instanceof Problem,
  );
  expect(lacking.map(({ database, name }) => `${database} ${name}`)).toEqual([]);
});

it('lists every type in the manual, under its JSON form', () => {
  const forms = new Map<string, typeof ENTRIES>();
  for (const one of ENTRIES) {
    cached(
      forms,
      one.entry === passThrough ? 'As TypeORM gives it' : one.type.label,
      () => [],
    ).push(one);
  }
  const rows = [...forms].map(([label, entries]) => [
    label,
    entries[0].entry === passThrough ? '' : `\`${JSON.stringify(entries[0].type.example)}\``,
    ...Object.keys(DATABASES).map((database) =>
      entries
        .filter((one) => one.database === database)
        .map(({ name }) => `\`${name}\``)
        .join(', '),
    ),
  ]);
  const head = ['JSON form', 'Example', ...Object.values(DATABASES)];
  const table = [head, head.map(() => '-'), ...rows]
    .map((row) => `| ${row.join(' | ')} |\n`)
    .join('');
  const page = readFileSync(PAGE, 'utf8');
  const [shown] = /^\| JSON form.*\n(\|.*\n)*/m.exec(page)!;
  const unpadded = (text: string): string => text.replace(/ +/g, ' ').replace(/-+ \|/g, '- |');
  if (process.env.UPDATE_DOCS)
    writeFileSync(
      PAGE,
      page.replace(shown, () => table),
    );
  else expect(unpadded(shown)).toBe(unpadded(table));
});

import type { Type } from '@nestjs/common';
import { DataSource, EntitySchema, type DataSourceOptions } from 'typeorm';
import { Field, Nested, ReadOnly, Serializer, SerializerService } from '../../dist/cjs/index.js';
import { startApp } from './app.js';
import { createDatabase, ENGINE_NAMES, type Engine } from './data.js';
import { log, measure, megabytes, printTable } from './measure.js';

const LISTS = Array.from({ length: 20 }, (_, index) => `list${index}`);
const id = { type: Number, primary: true };

const Hub = new EntitySchema<Record<string, unknown>>({
  name: 'hubs',
  columns: { id, name: { type: String, default: '' } },
  relations: {
    left: { type: 'many-to-one', target: 'hubs' },
    right: { type: 'many-to-one', target: 'hubs' },
    ...Object.fromEntries(
      LISTS.map((name) => [name, { type: 'one-to-many', target: name, inverseSide: 'hub' }]),
    ),
  },
});

function spokesOf(engine: Engine): EntitySchema[] {
  const text = { type: engine === 'mariadb' ? 'longtext' : 'text' } as const;
  return LISTS.map(
    (name) =>
      new EntitySchema<Record<string, unknown>>({
        name,
        columns: { id, text },
        relations: { hub: { type: 'many-to-one', target: 'hubs', inverseSide: name } },
      }),
  );
}

function dtoOf(entity: EntitySchema, fields: Record<string, PropertyDecorator>): Type {
  class Dto {}
  for (const [name, decorate] of Object.entries({ id: Field(), ...fields })) {
    decorate(Dto.prototype, name);
    ReadOnly()(Dto.prototype, name);
  }
  Serializer(() => entity)(Dto);
  return Dto;
}

/** For each shape, the DTO and the key of the row to read, at a scale of 1 or 10. */
function shapesOf(spokes: EntitySchema[]): Record<string, (scale: number) => [Type, number]> {
  const lists = (count: number, field: (spoke: EntitySchema) => PropertyDecorator): Type =>
    dtoOf(
      Hub,
      Object.fromEntries(LISTS.slice(0, count).map((name, at) => [name, field(spokes[at])])),
    );
  const nested = (dto: Type, options = {}): PropertyDecorator => Nested(() => dto, options);
  const ofItself = (names: string[], depth: number): Type => {
    const field = Nested((): Type => dto, { depth });
    const dto = dtoOf(Hub, Object.fromEntries(names.map((name) => [name, field])));
    return dto;
  };
  return {
    'Wide: 2 and 20 lists of one row': (scale) => [
      lists(2 * scale, (spoke) => nested(dtoOf(spoke, {}))),
      1,
    ],
    'Deep: a chain of 3 and 30 rows': (scale) => [ofItself(['left'], 3 * scale), 40],
    'Two relations to itself, with a `depth` of 1 and 10, over three rows': (scale) => [
      ofItself(['left', 'right'], scale),
      3,
    ],
    'Cyclic: 2 and 20 empty lists that nest the DTO again': (scale) => {
      const back = Nested((): Type => dto);
      const dto = lists(2 * scale, (spoke) => nested(dtoOf(spoke, { hub: back }), { depth: 1 }));
      return [dto, 2];
    },
    'Five rows with 0.1 and 1 MB of JSON as text': (scale) => [
      dtoOf(Hub, { list0: nested(dtoOf(spokes[0], { text: Field() })) }),
      scale === 1 ? 4 : 5,
    ],
  };
}

async function fill(db: DataSource): Promise<void> {
  for (let key = 1; key <= 40; key++) {
    const [left, right] = [key - 1, key - 2].map((other) => (other > 0 ? { id: other } : null));
    await db.manager.insert(Hub, { id: key, left, right } as object);
  }
  for (const name of LISTS) await db.manager.insert(name, { id: 1, text: '', hub: { id: 1 } });
  for (let row = 0; row < 10; row++) {
    const text = '{"k":"v"},'.repeat(row < 5 ? 10_000 : 100_000);
    await db.manager.insert(LISTS[0], { id: 2 + row, text, hub: { id: row < 5 ? 4 : 5 } });
  }
}

/** How much memory a new connection takes at most, while it sends some statements again. */
async function databaseBytes(
  options: DataSourceOptions,
  statements: typeof log.statements,
): Promise<number | undefined> {
  if (options.type === 'sqlite') return undefined;
  const own = new DataSource({ ...options, synchronize: false, poolSize: 1 } as DataSourceOptions);
  await own.initialize();
  const peak = async (): Promise<number> => {
    const [{ bytes }] = await own.query(
      options.type === 'mariadb'
        ? 'SELECT max_memory_used AS bytes FROM information_schema.processlist WHERE id = CONNECTION_ID()'
        : "SELECT 1024 * substring(pg_read_file('/proc/self/status') FROM 'VmHWM:\\s*(\\d+)')::bigint AS bytes",
    );
    return Number(bytes);
  };
  try {
    const before = await peak();
    for (const [text, values] of statements) await own.query(text, values);
    return (await peak()) - before;
  } finally {
    await own.destroy();
  }
}

/** What a read costs with wide, deep and cyclic DTOs and with large texts, at one and ten times the size. */
export async function measureShapes(engine: Engine, seconds: number): Promise<void> {
  const spokes = spokesOf(engine);
  const database = await createDatabase(engine, [Hub, ...spokes]);
  const app = await startApp(database.options);
  try {
    await fill(app.get(DataSource));
    const serializer = app.get(SerializerService);
    const rows: string[][] = [];
    for (const [title, shape] of Object.entries(shapesOf(spokes))) {
      const cells: string[][] = [];
      for (const scale of [1, 10]) {
        const [dto, key] = shape(scale);
        const read = (): Promise<unknown> => serializer.render(dto, [{ id: key }]);
        const [figure] = await measure({ title, contenders: { read } }, seconds / 10);
        const bytes = await databaseBytes(database.options, [...log.statements]);
        cells.push([
          figure.milliseconds.toFixed(1),
          String(figure.statements),
          megabytes(figure.peakBytes),
          bytes === undefined ? '-' : megabytes(bytes),
        ]);
      }
      rows.push([title, ...cells[0].map((small, at) => `${small}, ${cells[1][at]}`)]);
    }
    printTable([ENGINE_NAMES[engine], 'Time, ms', 'Statements', 'Heap, MB', 'Database, MB'], rows);
  } finally {
    await app.close();
    await database.drop();
  }
}

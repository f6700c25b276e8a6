// Serves 80 entities from a process that has answered nothing yet. It prints its URL.
import { Controller, Get, type Type } from '@nestjs/common';
import { DataSource, EntitySchema, type DataSourceOptions } from 'typeorm';
import { Field, Nested, ResourceController, Serializer } from '../../dist/cjs/index.js';
import { startApp } from './app.js';

const COUNT = 80;
const nameOf = (index: number): string => `table${(index + COUNT) % COUNT}`;

/** Each table points at the one before it, so that they form a ring. */
function entityOf(index: number): EntitySchema {
  return new EntitySchema<Record<string, unknown>>({
    name: nameOf(index),
    columns: { id: { type: Number, primary: true }, name: { type: String } },
    relations: {
      parent: { type: 'many-to-one', target: nameOf(index - 1), inverseSide: 'children' },
      children: { type: 'one-to-many', target: nameOf(index + 1), inverseSide: 'parent' },
    },
    indices: [{ columns: ['parent'] }],
  });
}

function dtoOf(entity: EntitySchema, relations: Record<string, Type> = {}): Type {
  class Dto {}
  for (const name of ['id', 'name']) Field()(Dto.prototype, name);
  for (const [name, dto] of Object.entries(relations)) Nested(() => dto)(Dto.prototype, name);
  Serializer(() => entity)(Dto);
  return Dto;
}

const entities = Array.from({ length: COUNT }, (_, index) => entityOf(index));
const brief = entities.map((entity) => dtoOf(entity));
const resources = entities.map((entity, index) => {
  const related = { parent: brief.at(index - 1)!, children: brief[(index + 1) % COUNT] };
  @Controller(`library/${nameOf(index)}`)
  class Resource extends ResourceController(dtoOf(entity, related)) {}
  return Resource;
});

@Controller('sql')
class HandWritten {
  constructor(private readonly db: DataSource) {}

  @Get('table1/1') async retrieve(): Promise<object> {
    const rows: Record<string, unknown>[] = await this.db.query(
      `SELECT t.id, t.name, p.id AS parent_id, p.name AS parent_name, c.id AS child_id, c.name AS child_name
       FROM table1 t JOIN table0 p ON p.id = t.${this.parent} JOIN table2 c ON c.${this.parent} = t.id WHERE t.id = 1`,
    );
    const [{ id, name, parent_id, parent_name }] = rows;
    const children = rows.map((row) => ({ id: row.child_id, name: row.child_name }));
    return { id, name, parent: { id: parent_id, name: parent_name }, children };
  }

  private get parent(): string {
    return this.db.driver.escape('parentId');
  }
}

async function main(): Promise<void> {
  const options = { ...(JSON.parse(process.argv[2]) as DataSourceOptions), entities };
  const app = await startApp(options, [HandWritten, ...resources]);
  for (const index of options.synchronize ? [0, 1, 2] : []) {
    const parent = index > 0 ? { id: 1 } : null;
    await app.get(DataSource).manager.insert(entities[index], { id: 1, name: 'row', parent });
  }
  console.log(await app.getUrl());
  process.stdin.resume().on('end', () => process.exit());
}

void main();

import { Controller } from '@nestjs/common';
import { DocumentBuilder } from '@nestjs/swagger';
import {
  Aggregate,
  Field,
  HiddenFor,
  Nested,
  ReadOnly,
  ResourceController,
  Serializer,
} from 'nestjs-relational-serializer';
import { createSerializerDocument } from 'nestjs-relational-serializer/openapi';
import {
  Column,
  DataSource,
  Entity,
  EntitySchema,
  ManyToOne,
  PrimaryGeneratedColumn,
} from 'typeorm';
import { range, useApp } from '../../support/app.js';
import { DRIVER } from '../../support/database.js';
import { dtoOf } from '../../support/dtos.js';
import { responseChecker } from '../../support/openapi.js';

function resource(path: string, dto: any) {
  @Controller(path)
  class Resource extends ResourceController(dto) {}
  return Resource;
}

describe('a DTO with twelve lists that each nest it again', () => {
  const names = range(12).map((n) => `list${n}`);
  const id = { type: Number, primary: true, generated: true };
  const Hub = new EntitySchema<any>({
    name: 'hub',
    columns: { id, secret: { type: String, default: 's' } },
    relations: Object.fromEntries(
      names.map((name) => [name, { type: 'one-to-many', target: name, inverseSide: 'hub' }]),
    ),
  });
  const spokes = names.map(
    (name) =>
      new EntitySchema<any>({
        name,
        columns: { id },
        relations: { hub: { type: 'many-to-one', target: 'hub', inverseSide: name } },
      }),
  );
  const spokeDtos = spokes.map((spoke, at) =>
    Object.defineProperty(
      dtoOf(spoke, { id: Field(), hub: [Nested(() => HubDto), ReadOnly()] }),
      'name',
      { value: `Spoke${at}` },
    ),
  );
  const HubDto = dtoOf(Hub, {
    id: Field(),
    secret: [Field(), HiddenFor(({ user }) => !user)],
    ...Object.fromEntries(
      names.map((name, at) => [name, Nested(() => spokeDtos[at], { depth: 1, owned: true })]),
    ),
  });
  const app = useApp({ entities: [Hub, ...spokes], controllers: [resource('hubs', HubDto)] });
  const empty = (except: string[] = []) =>
    Object.fromEntries(names.filter((name) => !except.includes(name)).map((name) => [name, []]));

  it('is read in one statement while its lists are empty', async () => {
    expect((await app.send('POST /hubs', {})).body).toEqual({ id: 1, ...empty() });
    expect(await app.statements(() => app.send('GET /hubs/1'))).toHaveLength(1);
  });

  it('shows the levels that rows reach, with the rules of each user', async () => {
    await app.serializer.create(HubDto, { list1: [{}], list2: [{}] });
    const hub = (more: object, above: string[] = []) => ({
      id: 1,
      ...more,
      ...empty(above),
      ...Object.fromEntries(
        ['list1', 'list2']
          .filter((name) => !above.includes(name))
          .map((name) => [name, [{ id: 1, hub: hub(more, [...above, name]) }]]),
      ),
    });
    const read = (user?: object) => app.serializer.render(HubDto, { id: 1 }, { user });
    expect([await read({}), await read()]).toEqual([hub({ secret: 's' }), hub({})]);
    const document = createSerializerDocument(app.nest, new DocumentBuilder().build());
    responseChecker(document)('GET /hubs/1', await app.send('GET /hubs/1'));
  });

  it.each([
    ['only its key', {}, {}],
    [
      'a column and a count',
      { secret: Field(), size: Aggregate('count', 'list1') },
      { secret: 's', size: 1 },
    ],
  ])('takes no statement for each order of its lists, showing %s', async (_, fields, shown) => {
    const filled = names.slice(0, 5);
    const lists = spokes.map((spoke) => dtoOf(spoke, { id: Field(), hub: Nested(() => dto) }));
    const dto = dtoOf(Hub, {
      id: Field(),
      ...fields,
      ...Object.fromEntries(names.map((name, at) => [name, Nested(() => lists[at], { depth: 1 })])),
    });
    await app.send('POST /hubs', {});
    for (const name of filled) await app.db.insert(name, { hub: { id: 1 } });
    const hub = (above: string[]) => ({
      id: 1,
      ...shown,
      ...empty(above),
      ...Object.fromEntries(
        filled
          .filter((name) => !above.includes(name))
          .map((name) => [name, [{ id: 1, hub: hub([...above, name]) }]]),
      ),
    });
    const sent = await app.statements(async () =>
      expect(await app.serializer.render(dto, { id: 1 })).toEqual(hub([])),
    );
    expect(sent.length).toBeLessThanOrEqual(25);
  });

  it('refuses a field that a level with no rows lacks', async () => {
    const read = () => app.send('GET /hubs?fields=list1.hub.list2.nothing');
    expect(await app.refused(read)).toEqual(['fields unknown_field']);
  });

  it('has a short description', () => {
    const document = createSerializerDocument(app.nest, new DocumentBuilder().build());
    expect(JSON.stringify(document).length).toBeLessThan(100_000);
    const text = app.serializer.explain(HubDto);
    expect(text.length).toBeLessThan(30_000);
    expect(text).toMatch(/list12\.hub\.\* +as at the top\n[^]*every level: at least \d+\n/);
  });
});

describe('a DTO with two relations to itself', () => {
  @Entity()
  class Person {
    @PrimaryGeneratedColumn() id: number;
    @Column({ default: '' }) name: string;
    @ManyToOne(() => Person) mother;
    @ManyToOne(() => Person) father;
  }
  const DEPTHS = [1, 2, 3, 4, 8];
  const dtos = DEPTHS.map((depth) => {
    @Serializer(() => Person)
    class PersonDto {
      @Field() id;
      @Nested(() => PersonDto, { depth }) mother;
      @Nested(() => PersonDto, { depth }) father;
    }
    return PersonDto;
  });
  const app = useApp({
    entities: [Person],
    controllers: dtos.map((dto, at) => resource(`depth${DEPTHS[at]}`, dto)),
  });
  beforeEach(() =>
    app.seed(
      Person,
      ...range(3).map((id) => ({
        id,
        mother: id > 1 ? { id: id - 1 } : null,
        father: id > 2 ? { id: 1 } : null,
      })),
    ),
  );

  /** The most memory that MariaDB takes for a statement. It is stopped at 200 MB. */
  async function memoryOf(text: string, values?: unknown[]) {
    const { type, url } = app.dataSource.options as any;
    const own = await new DataSource({ type, url, poolSize: 1 }).initialize();
    try {
      await own.query('SET max_session_mem_used = 200000000');
      await own.query(text, values);
      const [{ bytes }] = await own.query(
        'SELECT max_memory_used AS bytes FROM information_schema.processlist WHERE id = CONNECTION_ID()',
      );
      return Number(bytes);
    } finally {
      await own.destroy();
    }
  }

  it.each(DEPTHS)('takes statements of a bounded size at depth %i', async (depth) => {
    const dto = dtos[DEPTHS.indexOf(depth)];
    const keys = range(3).map((id) => ({ id }));
    const rows = await app.serializer.render(dto, keys, { useLoaded: true });
    const sent: [string, unknown[]?][] = [];
    app.onStatement = (text, values) => {
      // A larger statement could take all of the server's memory, so it is never sent.
      if (DRIVER === 'mariadb' && text.split(' AS part').length > 10) throw new Error('Too large');
      sent.push([text, values]);
    };
    expect((await app.send(`GET /depth${depth}`)).body.results).toEqual(rows);
    expect((await app.send(`GET /depth${depth}/3`)).body).toEqual(rows[2]);
    expect(sent.length).toBeLessThanOrEqual(12);
    for (const [text, values] of DRIVER === 'mariadb' ? sent : [])
      expect(await memoryOf(text, values)).toBeLessThan(30e6);
  });
});

describe('more rows than one statement takes', () => {
  @Entity()
  class Node {
    @PrimaryGeneratedColumn() id: number;
    @Column({ default: '' }) name: string;
    @ManyToOne(() => Node) left;
    @ManyToOne(() => Node) right;
  }
  const leaf = dtoOf(Node, { name: Field() });
  const dto = dtoOf(Node, { left: Nested(() => leaf), right: Nested(() => leaf) });
  const app = useApp({ entities: [Node] });

  it('take a statement for each select, as explain() says', async () => {
    await app.fill(Node, 1001, (id) => ({ id }));
    const rows = await app.db.find(Node);
    const count = async (some: Node[]) =>
      (await app.statements(() => app.serializer.render(dto, some))).length;
    expect([await count(rows.slice(1)), await count(rows)]).toEqual([1, 2]);
    expect(app.serializer.explain(dto)).toMatch(
      /Above 1,000 rows, .* each select below is a statement of its own.*\n\n.*up to 1,000 rows: at most 1\n1\. left: Node rows; right: Node rows$/,
    );
  });
});

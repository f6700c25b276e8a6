import { Controller, Get } from '@nestjs/common';
import {
  Field,
  Hyperlinked,
  Nested,
  ReadOnly,
  ResourceController,
  Rows,
  Serializer,
  SerializerRows,
  SlugRelated,
} from 'nestjs-relational-serializer';
import {
  BeforeInsert,
  Column,
  Entity,
  JoinTable,
  ManyToMany,
  ManyToOne,
  OneToMany,
  Unique,
} from 'typeorm';
import { ADAPTERS, useApp } from '../../support/app.js';
import { Numbered, resource } from '../../support/recipes.js';

@Entity()
class Topic extends Numbered {
  @Column({ unique: true }) name: string;
}

@Entity()
class Shelf extends Numbered {
  @OneToMany(() => Jar, (jar) => jar.shelf) jars: Jar[];
  @ManyToMany(() => Topic) @JoinTable() topics: Topic[];
}

@Entity()
@Unique(['shelf', 'name'])
class Jar extends Numbered {
  @Column() name: string;
  @Column({ default: '' }) title: string;
  @ManyToOne(() => Shelf, (shelf) => shelf.jars, { onDelete: 'CASCADE' }) shelf: any;
  @BeforeInsert() nameAfterTitle() {
    this.name ||= this.title ?? '';
  }
}

@Serializer(() => Jar)
class JarDto {
  @Field() id: number;
  @Field() name: string;
  @Field() title: string;
}

@Serializer(() => Shelf)
class ShelfDto {
  @Nested(() => JarDto, { owned: true }) jars: JarDto[];
  @SlugRelated('name', { create: true }) topics: string[];
  @Hyperlinked('/topics/:name', { source: 'topics' }) @ReadOnly() topicUrls: string[];
}

@Controller('shelves/:shelfId/jars')
class JarsController extends ResourceController(JarDto, {
  lookup: 'name',
  parent: { dto: ShelfDto, relation: 'shelf', param: 'shelfId' },
}) {
  @Get('newest') newest(@Rows() rows: SerializerRows) {
    return rows.one({});
  }
}

describe.each(ADAPTERS)('a key in a URL on %s', (adapter) => {
  const app = useApp({
    adapter,
    entities: [Topic, Shelf, Jar],
    controllers: [JarsController, resource('shelves', ShelfDto)],
  });
  beforeEach(async () => app.seed(Jar, { name: 'jam', shelf: (await app.seed(Shelf, {}))[0] }));
  const refused = (line: string, body: object) => app.refused(() => app.send(line, body));

  it.each(['..', '.', '', 'Newest'])('cannot be %j, by any route', async (name) => {
    expect(await refused('POST /shelves/1/jars', { name })).toEqual(['name invalid']);
    expect(await refused('PATCH /shelves/1/jars/jam', { name })).toEqual(['name invalid']);
    expect(await refused('PATCH /shelves/1', { jars: { add: [{ name }] } })).toEqual([
      'jars.add.0.name invalid',
    ]);
  });

  it('is checked as a listener leaves it', async () => {
    expect(await refused('POST /shelves/1/jars', { name: '', title: '..' })).toEqual([
      'name invalid',
    ]);
    expect((await app.send('POST /shelves/1/jars', { name: '', title: 'figs' })).status).toBe(201);
    expect(await app.stored('jar', 'name')).toEqual(['figs', 'jam']);
  });

  it('is checked where only a hyperlink has it', async () => {
    expect(await refused('PATCH /shelves/1', { topics: ['..'] })).toEqual(['topics.0 invalid']);
  });

  it.each(['...', 'a/..', '%2e%2e', '?', ' ', 'é'.repeat(100), 'x'.repeat(101)])(
    'names its row if %j is taken',
    async (name) => {
      const { status, headers } = await app.send('POST /shelves/1/jars', { name });
      if (adapter === 'fastify' && name.length > 100) return expect(status).toBe(400);
      const { pathname } = new URL(headers.location, app.origin);
      expect((await app.send(`GET ${pathname}`)).body.name).toBe(name);
    },
  );
});

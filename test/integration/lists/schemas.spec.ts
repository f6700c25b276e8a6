import { Controller } from '@nestjs/common';
import { DocumentBuilder } from '@nestjs/swagger';
import {
  Aggregate,
  Field,
  Nested,
  ResourceController,
  Serializer,
} from 'nestjs-relational-serializer';
import { createSerializerDocument } from 'nestjs-relational-serializer/openapi';
import {
  Column,
  CreateDateColumn,
  Entity,
  Index,
  JoinColumn,
  ManyToOne,
  MoreThan,
  OneToMany,
  PrimaryColumn,
  ViewColumn,
  ViewEntity,
} from 'typeorm';
import { range, useApp } from '../../support/app.js';
import { IS_MYSQL, IS_POSTGRES } from '../../support/database.js';
import { everyRow } from '../../support/dtos.js';
import { Numbered, resource } from '../../support/recipes.js';
import { get, ids, inUrl, walk } from './helpers.js';

describe('a view with no key', () => {
  @Entity('shop')
  class Shop extends Numbered {
    @Column({ default: '' }) name: string;
    @OneToMany(() => Line, (line) => line.shop) lines;
  }

  @Entity('sale')
  class Sale extends Numbered {
    @Column() shop_id: number;
    @Column() item: string;
    @Column() amount: number;
    @Column() cost: number;
    @Column({ type: IS_POSTGRES ? 'json' : 'text', nullable: true }) extra;
  }

  @ViewEntity('line', { expression: 'SELECT cost, shop_id, item, amount, extra FROM sale' })
  class Line {
    @ViewColumn() cost: number;
    @ManyToOne(() => Shop, (shop) => shop.lines) @JoinColumn({ name: 'shop_id' }) shop;
    @ViewColumn() item: string;
    @ViewColumn() amount: number;
    @ViewColumn() extra;
  }

  @Serializer(() => Line, { scope: everyRow })
  class LineDto {
    @Field() item: string;
    @Field() amount: number;
  }

  @Serializer(() => Line, { scope: () => ({ amount: MoreThan(0) }) })
  class LineWithShopDto extends LineDto {
    @Field({ source: 'shop.name' }) shopName;
  }

  @Serializer(() => Shop)
  class ShopDto {
    @Field() id;
    @Field() name;
    @Nested(() => LineDto) lines;
    @Nested(() => LineWithShopDto, { source: 'lines', orderBy: { amount: 'DESC' }, limit: 1 }) best;
    @Aggregate('count', 'lines', { serializer: 'unscoped' }) lineCount;
  }

  @Controller('lines')
  class LinesController extends ResourceController(LineWithShopDto, {
    only: ['list'],
    filters: ['amount'],
    ordering: ['amount'],
  }) {}

  const app = useApp({
    entities: [Shop, Sale, Line],
    controllers: [LinesController, resource('shops', ShopDto, { filters: ['lines.item'] })],
  });
  const sales = (...rows: [number, string, number][]) =>
    app.seed(
      Sale,
      ...rows.map(([shop_id, item, amount], at) => ({ shop_id, item, amount, cost: at })),
    );

  it('is paged by offset in an order that depends on the shown values alone', async () => {
    await app.seed(Shop, { name: 'a' });
    const rows: [number, string, number][] = [
      [1, 'tea', 10],
      [1, 'Tea', 10],
      [1, 'rice', 10],
      [1, 'rice', 9],
      [1, 'rice', 9],
    ];
    const pages = async (query: string) => {
      const found: string[] = [];
      for (const page of range(3)) {
        const { count, results } = await get(app, `/lines?${query}limit=2&offset=${page * 2 - 2}`);
        expect(count).toBe(5);
        found.push(...results.map(({ item, amount, shopName }) => item + amount + shopName));
      }
      return found;
    };
    await sales(...rows);
    const before = [await pages(''), await pages('ordering=-amount&')];
    expect(before[0].toSorted()).toEqual(['Tea10a', 'rice10a', 'rice9a', 'rice9a', 'tea10a']);
    expect(before[1].slice(3)).toEqual(['rice9a', 'rice9a']);
    await app.db.query('DELETE FROM sale');
    await sales(...rows.toReversed());
    expect([await pages(''), await pages('ordering=-amount&')]).toEqual(before);
    expect((await get(app, '/lines?amount__lt=10')).count).toBe(2);
  });

  it('is shown as a read-only list, with its equal rows', async () => {
    await app.seed(Shop, { name: 'a' }, { name: 'b' });
    await sales([1, 'tea', 1], [1, 'tea', 1], [1, 'rice', 2]);
    const tea = { item: 'tea', amount: 1 };
    const rice = { item: 'rice', amount: 2 };
    const first = {
      id: 1,
      name: 'a',
      lines: [tea, tea, rice],
      best: [{ ...rice, shopName: 'a' }],
      lineCount: 3,
    };
    expect((await get(app, '/shops')).results).toEqual([
      first,
      { id: 2, name: 'b', lines: [], best: [], lineCount: 0 },
    ]);
    expect(await ids(app, '/shops?lines.item=tea')).toEqual([1]);
    expect(await app.refused(() => app.send('PUT /shops/1', { ...first, lines: [] }))).toEqual([
      'lines read_only',
    ]);
    const { body } = await app.unchanging(() => app.send('PUT /shops/1', first));
    expect(body).toEqual(first);

    const { paths, components } = createSerializerDocument(app.nest, new DocumentBuilder().build());
    expect(Object.keys(paths).filter((path) => path.startsWith('/lines'))).toEqual(['/lines']);
    const withLines = Object.entries<any>(components!.schemas!).filter(
      ([, schema]) => schema.properties?.lines,
    );
    expect(withLines.map(([name]) => name)).toEqual([expect.not.stringMatching(/Create|Update/)]);
  });
});

describe('totals of awkward numbers', () => {
  @Entity('reading')
  class Reading extends Numbered {
    @Column({ type: 'bigint', default: 0 }) big: string;
    @Column({ type: 'decimal', precision: 8, scale: 2, default: 0 }) price: string;
    @Column({ type: 'double precision', nullable: true }) level: number;
    @Column({ type: 'simple-json', nullable: true }) doc;
    @ManyToOne(() => Reading, (reading) => reading.parts) whole;
    @OneToMany(() => Reading, (reading) => reading.whole) parts;
  }

  @Serializer(() => Reading)
  class ReadingDto {
    @Field() big;
    @Field() price;
    @Field() level;
    @Field({ source: 'doc.rank', type: 'integer' }) rank;
    @Aggregate('sum', 'parts.big') bigOfParts;
    @Aggregate('avg', 'parts.price') meanOfParts;
  }

  const app = useApp({
    entities: [Reading],
    controllers: [
      resource('readings', ReadingDto, {
        summary: {
          big: { fn: 'sum', of: 'big' },
          mean: { fn: 'avg', of: 'price' },
          top: { fn: 'max', of: 'rank' },
          byRank: { fn: 'count', by: 'rank' },
          byLevel: { fn: 'count', by: 'level' },
        },
      }),
    ],
  });

  it('are exact, and have the type and the groups that rows show', async () => {
    const [big, whole] = ['9223372036854775807', { id: 1 }];
    await app.seed(Reading, { big: '-3', level: 1 });
    await app.seed(
      Reading,
      { big, price: '0.10', doc: { rank: 10 }, whole, level: IS_POSTGRES ? 'NaN' : null },
      { big, price: '0.20', doc: { rank: 2 }, whole, level: IS_POSTGRES ? '-Infinity' : null },
    );
    await app.db.update(Reading, 1, { whole });
    const sum = '18446744073709551611';
    expect(await get(app, '/readings/summary')).toEqual({
      big: sum,
      mean: 0.1,
      top: 10,
      byRank: [2, 10, null].map((key) => ({ key, value: 1 })),
      byLevel: [
        { key: 1, value: 1 },
        { key: null, value: 2 },
      ],
    });
    expect(await get(app, '/readings/1')).toMatchObject({ bigOfParts: sum, meanOfParts: 0.1 });
  });
});

describe('columns as servers have them', () => {
  @Entity('cafe')
  class Cafe {
    @PrimaryColumn({ length: 20 }) id: string;
    @Column({ default: '' }) note: string;
    @CreateDateColumn() @Index() created: Date;
    @Column({ type: 'double precision', default: 0 }) @Index() rating: number;
  }

  // SQLite has the table of sequences, which the tests empty, only with a generated key.
  @Entity('visit')
  class Visit extends Numbered {}

  @Serializer(() => Cafe)
  class CafeDto {
    @Field() id;
    @Field() note;
    @Field() created;
    @Field() rating;
  }

  const app = useApp({
    entities: [Cafe, Visit],
    controllers: [
      resource('cafes', CafeDto, {
        filters: ['id', 'note', 'created', 'rating'],
        search: ['id', 'note'],
        ordering: ['rating'],
        paging: { style: 'cursor' },
      }),
    ],
    orm: {
      synchronize: false,
      ...(IS_POSTGRES && { extra: { options: '-c extra_float_digits=0' } }),
    },
    async configure() {
      await app.dataSource.synchronize();
      if (IS_MYSQL) await app.db.query('ALTER TABLE cafe MODIFY id varchar(20) CHARSET latin1');
    },
  });

  it('finds text in a character set that the entity does not name', async () => {
    await app.seed(Cafe, { id: 'café', note: '日本' }, { id: '??' }, { id: 'cafe?' });
    for (const spelling of ['café', 'cafe\u0301'].map(inUrl)) {
      expect((await get(app, `/cafes/${spelling}`)).id).toBe('café');
      expect(await ids(app, `/cafes?id=${spelling}`)).toEqual(['café']);
      expect(await ids(app, `/cafes?search=${spelling}`)).toContain('café');
    }
    expect(await ids(app, `/cafes?search=${inUrl('日本')}`)).toEqual(['café']);
  });

  it('lets a client that polls get past a create date', async () => {
    const { created } = (await app.send('POST /cafes', { id: 'a' })).body;
    expect(await ids(app, `/cafes?created=${created}`)).toEqual(['a']);
    expect(await ids(app, `/cafes?created__gt=${created}`)).toEqual([]);
  });

  it('walks past floats that are printed alike', async () => {
    await app.seed(Cafe, ...[0.1 + 0.2, 0.3, 1 / 3].map((rating, at) => ({ id: `${at}`, rating })));
    const order = ['1', '0', '2'];
    expect(await walk(app, '/cafes?ordering=rating&limit=1')).toEqual({
      forwards: order,
      backwards: order,
    });
  });

  it('keeps to an index for an instant, a float and text', async () => {
    await app.fill(Cafe, 300, (n) => ({ id: `c${n}`, rating: n }));
    const queries = [
      'created=2020-01-01',
      'rating=4.3',
      'rating__lte=1.5&ordering=rating',
      `id=${inUrl('café')}`,
    ];
    if (IS_POSTGRES) {
      await app.db.query('CREATE INDEX lower_note ON cafe (lower(note) text_pattern_ops)');
      queries.push('note__startswith=a');
    }
    for (const query of queries) {
      let sent: [string, unknown[]?];
      app.onStatement = (...statement) => (sent = statement);
      await get(app, `/cafes?${query}`);
      const [text, values] = sent!;
      const plan = await app.db.transaction(async (manager) => {
        if (IS_POSTGRES)
          await manager.query('SET LOCAL enable_seqscan = off; SET LOCAL role = none');
        const explain = IS_POSTGRES || IS_MYSQL ? 'EXPLAIN' : 'EXPLAIN QUERY PLAN';
        return JSON.stringify(
          await manager.query(
            `${explain} ${text.replace(/^SELECT \* FROM \(WITH rs_rows AS \(| ORDER BY.*/gs, '')}`,
            values,
          ),
        );
      });
      const usesIndex =
        /Index Cond|SEARCH rs_|"type":"(range|ref|const)"|no matching row|Impossible WHERE/;
      expect(`${query} ${plan}`).toMatch(usesIndex);
    }
  });
});

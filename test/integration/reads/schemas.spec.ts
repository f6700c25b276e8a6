import { Controller } from '@nestjs/common';
import {
  Aggregate,
  Field,
  Nested,
  PrimaryKeyRelated,
  ReadOnly,
  ResourceController,
  Serializer,
} from 'nestjs-relational-serializer';
import {
  Column,
  DeleteDateColumn,
  Entity,
  JoinColumn,
  ManyToOne,
  OneToMany,
  OneToOne,
  PrimaryColumn,
  PrimaryGeneratedColumn,
} from 'typeorm';
import { useApp } from '../../support/app.js';
import { IS_MYSQL, IS_POSTGRES } from '../../support/database.js';
import { dtoOf } from '../../support/dtos.js';

describe('a column with a transformer', () => {
  const toNumber = { to: (value) => value, from: (value) => value && Number(value) };
  const json = { to: (value) => value && JSON.stringify(value), from: (text) => JSON.parse(text) };
  const lenient = { ...json, from: (text) => (/^[[{]/.test(text) ? JSON.parse(text) : text) };

  @Entity()
  class Offer {
    @PrimaryGeneratedColumn() id: number;
    @Column('decimal', { precision: 8, scale: 2, default: 0, transformer: toNumber }) price: number;
    @Column('bigint', { default: 0, transformer: toNumber }) views: number;
    @Column('int', { default: 0, transformer: toNumber }) stock: number;
    @Column('varchar', { default: '{}', transformer: json }) settings: Record<string, unknown>;
    @Column('varchar', { default: '[]', transformer: lenient }) marks;
    @Column('varchar', { nullable: true, transformer: json }) extra: object;
  }

  @Serializer(() => Offer)
  class OfferDto {
    @Field() price: number;
    @Field() views: number;
    @Field() stock: number;
    @Field() settings: Record<string, unknown>;
    @Field() marks;
    @Field() extra: object;
  }

  const app = useApp({ entities: [Offer] });

  it('refuses a number that the column would round', async () => {
    const create = () => app.serializer.create(OfferDto, { price: 1.234, views: 1.5, stock: 1.5 });
    expect(await app.refused(create)).toEqual(['price invalid', 'views invalid', 'stock invalid']);
  });

  it('takes an object that is stored as JSON in text', async () => {
    const body = { price: 1.23, settings: { a: 1 }, marks: [1], extra: { b: [] } };
    await app.serializer.create(OfferDto, body);
    expect(await app.stored('offer', 'settings', 'marks')).toEqual([['{"a":1}', '[1]']]);
    expect(await app.serializer.render(OfferDto, { id: 1 })).toMatchObject(body);
  });
});

if (IS_MYSQL)
  describe("MySQL's times", () => {
    @Entity()
    class Shift {
      @PrimaryGeneratedColumn() id: number;
      @Column() name: string;
      @Column('datetime') start: Date;
      @Column('time') length: string;
    }
    const dto = dtoOf(Shift, { name: Field(), start: Field(), length: Field() });
    @Controller('shifts')
    class Shifts extends ResourceController(dto, { filters: ['length'] }) {}
    const app = useApp({ entities: [Shift], controllers: [Shifts] });
    const stored = () => app.db.query("SELECT CONCAT_WS(' ', name, start, length) AS t FROM shift");

    it('keep a zero date that is sent back, and may be longer than a day', async () => {
      await app.seed(Shift, { name: 'a', start: new Date(), length: '36:00:00' });
      await app.db.query("UPDATE IGNORE shift SET start = '0000-00-00'");
      const { body } = await app.send('GET /shifts/1');
      const writes = await app.writes(() => app.send('PUT /shifts/1', { ...body, name: 'b' }));
      expect(writes).toEqual([expect.not.stringMatching(/start|length/)]);
      expect(await stored()).toEqual([{ t: 'b 0000-00-00 00:00:00 36:00:00' }]);
      expect((await app.send('GET /shifts?length=36:00:00')).body.count).toBe(1);
      await app.send('PATCH /shifts/1', { length: '-100:30:00' });
      expect(await stored()).toEqual([{ t: 'b 0000-00-00 00:00:00 -100:30:00' }]);
    });
  });

// A body is refused before any statement, so only the rest needs a server with PostGIS.
if (IS_POSTGRES)
  describe('a PostGIS shape', () => {
    const hasPostgis = Boolean(process.env.TEST_POSTGIS);
    @Entity()
    class Place {
      @PrimaryGeneratedColumn() id: number;
      @Column('geometry', { nullable: true }) shape;
      @Column('geography', { nullable: true }) spot;
    }
    const dto = dtoOf(Place, { shape: Field(), spot: Field() });
    const app = useApp({
      entities: [Place],
      orm: { synchronize: hasPostgis, installExtensions: hasPostgis },
    });

    it.each<unknown>(
      [
        {},
        [],
        'POINT(1 2)',
        { type: 'Point' },
        { type: 'Point', coordinates: [1] },
        { type: 'Point', coordinates: [1, 2], crs: {} },
        { type: 'Point', coordinates: ['a', 'b'] },
        { type: 'Polygon', coordinates: [[1, 2]] },
        { type: 'Feature', geometry: { type: 'Point', coordinates: [1, 2] } },
        { type: 'GeometryCollection', geometries: [{}] },
      ].map((shape) => [shape]),
    )('refuses %j at its field', async (shape) => {
      await expect(app.serializer.create(dto, { shape, spot: shape })).rejects.toMatchObject({
        issues: [{ path: ['shape'], code: 'invalid' }, { path: ['spot'] }],
      });
    });

    if (hasPostgis)
      it('is stored and shown as it was sent', async () => {
        const line = [0, 1, 2, 0].map((n) => [n, n % 2]);
        const point = { type: 'Point', coordinates: [1, 2] };
        for (const shape of [
          point,
          { type: 'LineString', coordinates: line },
          { type: 'MultiPolygon', coordinates: [[line]] },
          { type: 'GeometryCollection', geometries: [point] },
        ]) {
          const { id }: any = await app.serializer.create(dto, { shape, spot: shape });
          expect(await app.serializer.render(dto, { id })).toEqual({ shape, spot: shape });
        }
      });
  });

describe('with entitySkipConstructor', () => {
  @Entity()
  class Coin {
    @PrimaryGeneratedColumn() id: number;
    @Column() name: string;
    constructor({ name }: { name: string }) {
      this.name = name;
    }
    get loud() {
      return this.name.toUpperCase();
    }
  }
  const dto = dtoOf(Coin, { name: Field(), loud: Field() });
  const app = useApp({ entities: [Coin], orm: { entitySkipConstructor: true } });

  it('reads and writes an entity whose constructor needs an argument', async () => {
    const coin: any = await app.serializer.create(dto, { name: 'a' });
    expect(coin).toBeInstanceOf(Coin);
    await app.serializer.update(dto, coin, { name: 'b' });
    expect(await app.stored('coin', 'name')).toEqual(['b']);
    expect(await app.serializer.render(dto, { id: 1 })).toEqual({ name: 'b', loud: 'B' });
  });
});

describe('a primary key that is a foreign key', () => {
  @Entity()
  class Member {
    @PrimaryGeneratedColumn() id: number;
    @DeleteDateColumn() deletedAt: Date;
    @OneToMany(() => Card, 'nothing') cards;
  }
  @Entity()
  class Card {
    @PrimaryColumn() memberId: number;
    @Column({ default: '' }) text: string;
    @OneToOne(() => Member) @JoinColumn({ name: 'memberId' }) member;
  }
  const MemberDto = dtoOf(Member, { id: Field() });
  const CardDto = dtoOf(Card, {
    memberId: Field(),
    text: Field(),
    holder: [Nested(() => MemberDto, { source: 'member' }), ReadOnly()],
  });
  const app = useApp({ entities: [Member, Card] });

  it('is shown although the row that it points at is soft-deleted', async () => {
    await app.seed(Member, {});
    await app.seed(Card, { memberId: 1 });
    await app.db.softDelete(Member, 1);
    const shown = await app.serializer.render(CardDto, { memberId: 1 });
    expect(shown).toEqual({ memberId: 1, text: '', holder: null });
    await app.serializer.update(CardDto, { memberId: 1 }, { ...shown, text: 'new' });
    expect(await app.stored('card', 'memberId', 'text')).toEqual([[1, 'new']]);
  });

  it.each([
    Nested(() => CardDto, { source: 'cards' }),
    PrimaryKeyRelated({ source: 'cards' }),
    Aggregate('count', 'cards'),
  ])('names the field of a one-to-many that has no other side', async (decorator) => {
    const render = app.serializer.render(dtoOf(Member, { held: decorator }), { id: 1 });
    await expect(render).rejects.toThrow(/^Dto.held: the relation Member.cards has no other side/);
  });
});

describe('a column under relations to two tables', () => {
  @Entity()
  class Post {
    @PrimaryColumn() id: number;
  }
  @Entity()
  class Clip {
    @PrimaryColumn() id: number;
  }
  const loose = { createForeignKeyConstraints: false };
  @Entity()
  class Vote {
    @PrimaryGeneratedColumn() id: number;
    @Column() target: number;
    @ManyToOne(() => Post, loose) @JoinColumn({ name: 'target' }) post;
    @ManyToOne(() => Clip, loose) @JoinColumn({ name: 'target' }) clip;
  }
  const dto = dtoOf(Vote, { target: Field() });
  const app = useApp({ entities: [Post, Clip, Vote] });

  it('is stored and shown as it was sent', async () => {
    await app.seed(Post, { id: 1 });
    await app.seed(Clip, { id: 2 });
    const bodies = [{ target: 1 }, { target: 2 }];
    const votes = await app.serializer.create(dto, bodies);
    expect(await app.stored('vote', 'target')).toEqual([1, 2]);
    expect(await app.serializer.render(dto, votes)).toEqual(bodies);
  });
});

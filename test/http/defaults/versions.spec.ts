import { Field, Nested, Serializer, SlugRelated } from 'nestjs-relational-serializer';
import {
  Column,
  DeleteDateColumn,
  Entity,
  JoinTable,
  ManyToMany,
  ManyToOne,
  OneToMany,
  UpdateDateColumn,
  VersionColumn,
} from 'typeorm';
import { ADAPTERS, range, useApp } from '../../support/app.js';
import { brief } from '../../support/http.js';
import { Numbered, resource } from '../../support/recipes.js';

@Entity()
class Label extends Numbered {
  @Column({ unique: true }) name: string;
}

@Entity()
class Page extends Numbered {
  @Column({ default: '' }) title: string;
  @VersionColumn() version: number;
  @UpdateDateColumn() updatedAt: Date;
  @DeleteDateColumn() deletedAt: Date;
  @OneToMany(() => Block, (block) => block.page) blocks: Block[];
  @ManyToMany(() => Label) @JoinTable() labels: Label[];
}

@Entity()
class Block extends Numbered {
  @Column() text: string;
  @DeleteDateColumn() deletedAt: Date;
  @ManyToOne(() => Page, (page) => page.blocks, { nullable: false }) page: Page;
}

@Serializer(() => Block)
class BlockDto {
  @Field() id: number;
  @Field() text: string;
}

@Serializer(() => Page)
class PageDto {
  @Field() id: number;
  @Field() title: string;
  @Field() version: number;
  @Field() updatedAt: Date;
  @Nested(() => BlockDto, { owned: true }) blocks: BlockDto[];
  @SlugRelated('name', { create: true }) labels: string[];
}

const LONG_AGO = new Date('2020-01-01T00:00:00Z');

describe.each(ADAPTERS)('on %s', (adapter) => {
  const app = useApp({
    adapter,
    entities: [Label, Page, Block],
    controllers: [
      resource('pages', PageDto, {
        filters: ['updatedAt'],
        bulk: ['update'],
        trash: true,
        toggles: { star: { relation: 'labels', target: () => 2 } },
      }),
      resource('tagged', PageDto, { etag: true }),
      resource('pages/:pageId/blocks', BlockDto, {
        parent: { dto: PageDto, relation: 'page', param: 'pageId' },
      }),
    ],
  });
  const statusOf = async (line: string, body?: unknown, headers?) =>
    (await app.unchanging(() => app.send(line, body, { headers }))).status;
  const changedSince = async () =>
    (await app.send('GET /pages?updatedAt__gt=2021-01-01T00:00:00Z')).body.count;

  beforeEach(async () => {
    const [label] = await app.seed(Label, { name: 'a' }, { name: 'b' });
    const [page] = await app.seed(Page, { labels: [label], updatedAt: LONG_AGO });
    await app.seed(Block, { page, text: 'one' });
  });

  it.each<[string, object?]>([
    ['PATCH /pages/1', { blocks: [{ id: 1, text: 'new' }] }],
    ['PATCH /pages/1', { blocks: { add: [{ text: 'two' }] } }],
    ['PATCH /pages/1', { blocks: [] }],
    ['PATCH /pages/1', { labels: ['b'] }],
    ['PATCH /pages/1', { title: 'new', labels: [] }],
    ['PATCH /pages/1/blocks/1', { text: 'new' }],
    ['POST /pages/1/blocks', { text: 'two' }],
    ['DELETE /pages/1/blocks/1', undefined],
  ])('%s with %j moves the date and the version once', async (line, body) => {
    expect(await changedSince()).toBe(0);
    const answer = await app.send(line, body);
    expect([await app.stored('page', 'version'), await changedSince()]).toEqual([[2], 1]);
    if (line === 'PATCH /pages/1')
      expect(answer.body).toEqual((await app.send('GET /pages/1')).body);
  });

  it('moves neither for a toggle, nor for a body that changes nothing', async () => {
    await app.send('POST /pages/1/star');
    const { body } = await app.send('GET /pages/1');
    expect(await statusOf('PUT /pages/1', body)).toBe(200);
    expect([body.labels, body.version, await changedSince()]).toEqual([['a', 'b'], 1, 0]);
  });

  it('answers 409 `stale` to a body with an old version', async () => {
    const { body: read } = await app.send('GET /pages/1');
    expect((await app.send('PUT /pages/1', { ...read, title: 'first' })).body.version).toBe(2);
    for (const [line, body, path] of [
      ['PUT /pages/1', { ...read, title: 'second' }, 'version'],
      ['PATCH /pages/1', { version: 1, labels: [] }, 'version'],
      ['PATCH /pages', [{ id: 1, version: 1, title: 'second' }], '0.version'],
    ] as const) {
      const answer = await app.unchanging(() => app.send(line, body));
      expect([answer.status, brief(answer.body.issues)]).toEqual([409, [`${path} stale`]]);
    }
    expect((await app.send('PATCH /pages/1', { title: 'with no version' })).status).toBe(200);
  });

  it('lets one of several writers of one version through', async () => {
    const answers = await Promise.all(
      range(6).map((n) => app.send('PATCH /pages/1', { version: 1, title: `t${n}` })),
    );
    expect(answers.map(({ status }) => status).sort()).toEqual([200, 409, 409, 409, 409, 409]);
  });

  it.each<[string, object?]>([
    ['GET /pages/1', undefined],
    ['GET /pages', undefined],
    ['PUT /pages/1', { title: 'x' }],
    ['PATCH /pages/1', { title: 'x' }],
    ['PATCH /pages', [{ id: 1, title: 'x' }]],
    ['DELETE /pages/1', undefined],
    ['POST /pages/1/star', undefined],
    ['POST /pages', { title: 'x' }],
  ])('evaluates the conditions of %s, which has no `etag`', async (line, body) => {
    expect(await statusOf(line, body, { 'if-match': '"old"' })).toBe(412);
    expect(await statusOf(line, body, { 'if-none-match': '*' })).toBe(
      line.startsWith('GET') ? 304 : 412,
    );
    const headers = { 'if-match': '*', 'if-none-match': '"old"' };
    expect((await app.send(line, body, { headers })).status).toBeLessThan(300);
  });

  it('evaluates them for a restore, and answers 404 for a missing row first', async () => {
    await app.send('DELETE /pages/1');
    expect(await statusOf('POST /pages/1/restore', undefined, { 'if-match': '"old"' })).toBe(412);
    expect(await statusOf('PATCH /pages/9', {}, { 'if-match': '"old"' })).toBe(404);
  });

  it('refuses a write whose If-None-Match names the current tag', async () => {
    const { etag } = (await app.send('GET /tagged/1')).headers;
    expect(await statusOf('PATCH /tagged/1', { title: 'x' }, { 'if-none-match': etag })).toBe(412);
  });
});

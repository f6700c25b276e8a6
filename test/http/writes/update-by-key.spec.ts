import { Controller } from '@nestjs/common';
import { Field, Policy, ResourceController, Serializer } from 'nestjs-relational-serializer';
import { Column, DeleteDateColumn, Entity, PrimaryGeneratedColumn, Unique } from 'typeorm';
import { ADAPTERS, useApp } from '../../support/app.js';
import { IS_MYSQL, IS_POSTGRES, IS_SQLITE } from '../../support/database.js';
import { multipart } from '../../support/http.js';

@Entity({ orderBy: { team: 'DESC' } })
@Unique(['team', 'slug'])
@Policy<Memo>({
  scope: ({ user }: any) => (user.isAdmin ? {} : { team: user.team }),
  set: ({ user }: any) => ({ team: user?.team }),
})
class Memo {
  @PrimaryGeneratedColumn() id: number;
  @Column() team: number;
  @Column({ length: 20 }) slug: string;
  @Column({ length: 20, default: '' }) text: string;
}

@Serializer(() => Memo)
class MemoDto {
  @Field() slug;
  @Field() text;
}

@Controller('memos')
class Memos extends ResourceController(MemoDto, { lookup: 'slug' }) {}

@Controller('guarded')
class Guarded extends ResourceController(MemoDto, { lookup: 'slug', allow: () => false }) {}

@Entity()
class Draft {
  @PrimaryGeneratedColumn() id: number;
  @Column({ default: '' }) text: string;
  @DeleteDateColumn() deletedAt: Date;
}

@Serializer(() => Draft)
class DraftDto {
  @Field() text;
}

@Controller('drafts')
class Drafts extends ResourceController(DraftDto) {}

const as = { team: 1 };
// One checks the policy, which PostgreSQL does with its COMMIT.
// MySQL sets the isolation level apart, and would lock before it tests the scope.
const STATEMENTS = IS_MYSQL ? 8 : IS_POSTGRES ? 5 : 6;

describe.each(ADAPTERS)('a generated update on %s', (adapter) => {
  const app = useApp({
    adapter,
    entities: [Memo, Draft],
    controllers: [Memos, Guarded, Drafts],
    options: { limits: { depth: 3 } },
  });
  const texts = () => app.stored('memo', 'id', 'text');
  beforeEach(async () => {
    const slugs = ['shared', 'other', 'shared', 'theirs'];
    await app.fill(Memo, 4, (n) => ({ team: n < 3 ? 1 : 2, slug: slugs[n - 1] }));
  });

  it('finds its row with the read that locks it', async () => {
    const statements = await app.statements(async () => {
      const { body } = await app.send('PATCH /memos/shared', { text: 'new' }, { as });
      expect(body).toEqual({ slug: 'shared', text: 'new' });
    });
    expect(statements).toHaveLength(STATEMENTS);
    expect((await texts()).filter(([, text]) => text)).toEqual([[1, 'new']]);
  });

  it('writes only the row that the URL shows, where a user sees two with its key', async () => {
    const admin = { as: { isAdmin: true, team: 2 } };
    await app.send('PATCH /memos/shared', { text: 'new' }, admin);
    expect((await texts()).filter(([, text]) => text)).toEqual([[3, 'new']]);
    expect((await app.send('GET /memos/shared', undefined, admin)).body.text).toBe('new');
  });

  it.each([
    ['a good body', { text: 'new' }],
    ['a bad value', { text: 5, other: 1 }],
    ['a list', [{ text: 'new' }]],
    ['a body that is too deep', { text: [[[[[[1]]]]]] }],
    ['a broken form', new URLSearchParams('text=a&text[b]=c')],
    ['no body', undefined],
  ])('answers 404 before it judges %s', async (_, body) => {
    const statusOf = async (slug: string) =>
      (await app.unchanging(() => app.send(`PATCH /memos/${slug}`, body, { as }))).status;
    expect(await statusOf('missing')).toBe(404);
    expect(await statusOf('theirs')).toBe(404);
    expect(await statusOf('%F0%9F%98%80')).toBe(404);
  });

  it.each([
    ['a multipart form for a hidden row', '/memos/theirs', multipart([['text', 'new']]), 404],
    ["a user whom the resource's `allow` refuses", '/guarded/shared', { text: 'new' }, 403],
  ])('begins no write for %s', async (_, path, body, status) => {
    const statements = await app.statements(async () =>
      expect(await app.send(`PATCH ${path}`, body, { as })).toMatchObject({ status }),
    );
    expect(statements).toEqual([expect.stringMatching(/^SELECT/)]);
  });

  // SQLite has one lock for all rows.
  (IS_SQLITE ? it.skip : it)('does not wait for the lock on a row that is hidden', async () => {
    await app.seed(Draft, { deletedAt: new Date() });
    await app.db.transaction(async (manager) => {
      await manager.update(Draft, { id: 1 }, { text: 'held' });
      expect((await app.send('PATCH /drafts/1', { text: 'new' })).status).toBe(404);
      await manager.update(Memo, { id: 4 }, { text: 'held' });
      expect((await app.send('PATCH /memos/theirs', { text: 'new' }, { as })).status).toBe(404);
    });
    expect((await texts()).filter(([, text]) => text)).toEqual([[4, 'held']]);
  });
});

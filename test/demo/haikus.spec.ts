import { createHash } from 'node:crypto';
import { Token } from '../../apps/demo/src/auth/auth.entities.js';
import { Like, Tag } from '../../apps/demo/src/haikus/haiku.entities.js';
import { User } from '../../apps/demo/src/users/user.entity.js';
import { ADAPTERS, range } from '../support/app.js';
import { useDemo } from '../support/demo.js';

describe.each(ADAPTERS)('on %s', (adapter) => {
  const demo = useDemo(adapter);
  const write = async (body = {}) =>
    (await demo.as('alice', 'POST /haikus', { body: 'Text', ...body })).body;

  it('belongs to the current user, and creates its new tags', async () => {
    const haiku = await write({
      body: '古池や 🐸',
      user: 'bob',
      tags: ['sea', '🐸', '🌊'],
    });
    expect({ ...haiku, tags: haiku.tags.sort() }).toEqual({
      id: 3,
      url: '/haikus/3',
      user: 'alice',
      body: '古池や 🐸',
      tags: ['sea', '🌊', '🐸'],
      likedBy: [],
      likeCount: 0,
      likedByMe: false,
      createdAt: expect.stringMatching(/Z$/),
    });
    expect(Math.abs(Date.parse(haiku.createdAt) - Date.now())).toBeLessThan(10 * 60_000);
    expect(await demo.dataSource.manager.countBy(Tag, { name: 'sea' })).toBe(1);
    expect((await demo.as('admin', `PATCH ${haiku.url}`, { user: 'admin' })).body.user).toBe(
      'alice',
    );
  });

  it('refuses a missing or overlong body', async () => {
    expect(await demo.refused('alice', 'POST /haikus', { tags: ['new'] })).toEqual([
      400,
      'body required',
    ]);
    expect(
      await demo.refused('alice', 'POST /haikus', { body: 'x'.repeat(256), tags: ['new'] }),
    ).toEqual([400, 'body max_length']);
  });

  it('is read by anyone, in lists without its likers', async () => {
    const { results } = (await demo.as(null, 'GET /haikus?ordering=-likeCount')).body;
    expect(results[0]).toMatchObject({ id: 1, likeCount: 1, likedByMe: false });
    expect(results[0]).not.toHaveProperty('likedBy');
    expect((await demo.as('bob', 'GET /haikus/1')).body).toMatchObject({
      likedBy: ['bob'],
      likedByMe: true,
    });
    expect((await demo.as(null, 'GET /users/2/haikus')).body).toMatchObject({
      count: 1,
      results: [{ user: 'bob' }],
    });
    for (const path of ['/users/99/haikus', '/haikus/99', '/haikus/1x'])
      expect(await demo.refused(null, `GET ${path}`)).toEqual([404]);
  });

  it('is filtered by an aggregate, and by the very instant that it shows', async () => {
    const ids = async (query) =>
      (await demo.as('bob', `GET /haikus?${query}`)).body.results.map(({ id }) => id);
    expect([await ids('likedByMe=true'), await ids('likedByMe=false')]).toEqual([[1], [2, 3]]);
    const at = '2020-01-01T00:00:00.000Z';
    await demo.dataSource.query(
      `UPDATE haikus SET ${demo.dataSource.driver.escape('createdAt')} = '2020-01-01 00:00:00' WHERE id = 1`,
    );
    const found = await Promise.all(
      ['', '__gte', '__gt', '__lte', '__lt'].map((suffix) => ids(`createdAt${suffix}=${at}`)),
    );
    expect(found).toEqual([[1], [1, 2, 3], [2, 3], [1], []]);
  });

  it('is edited by its author or staff alone, and only staff write likedBy', async () => {
    const { url } = await write({ tags: ['sea'] });
    for (const method of ['PUT', 'PATCH', 'DELETE'])
      expect(await demo.refused('bob', `${method} ${url}`, { body: 'x' })).toEqual([403]);
    expect(await demo.refused('alice', `PUT ${url}`, { body: 'New', likedBy: ['bob'] })).toEqual([
      400,
      'likedBy read_only',
    ]);
    expect((await demo.as('alice', `PUT ${url}`, { body: 'New', likedBy: [] })).body).toMatchObject(
      { body: 'New', likedBy: [] },
    );
    await demo.as('admin', `PATCH ${url}`, { likedBy: ['bob'] });
    expect(
      (await demo.as('admin', `PATCH ${url}`, { likedBy: { add: ['alice'] } })).body.likedBy,
    ).toEqual(['alice', 'bob']);
    expect(await demo.refused('admin', `PATCH ${url}`, { likedBy: ['nobody'] })).toEqual([
      400,
      'likedBy.0 does_not_exist',
    ]);
    expect((await demo.as('alice', `DELETE ${url}`)).status).toBe(204);
  });

  it('is liked and unliked idempotently', async () => {
    const { url } = await write();
    expect(await demo.refused(null, `POST ${url}/like`)).toEqual([401]);
    expect(await demo.refused('bob', 'POST /haikus/99/like')).toEqual([404]);
    for (const [method, likeCount] of [
      ['POST', 1],
      ['POST', 1],
      ['DELETE', 0],
      ['DELETE', 0],
    ]) {
      expect(await demo.as('bob', `${method} ${url}/like`)).toMatchObject({
        status: 200,
        body: { likeCount, likedByMe: likeCount === 1 },
      });
    }
  });

  it('keeps exactly the acknowledged rows when 50 clients like it at once', async () => {
    const { manager } = demo.dataSource;
    const { id, url } = await write();
    const names = range(50).map((n) => `fan${n}`);
    for (const username of names) {
      const user = await manager.save(User, { username, email: '', passwordHash: '' });
      const hash = createHash('sha256')
        .update((demo.tokens[username] = username))
        .digest('hex');
      await manager.insert(Token, { hash, user, expiresAt: new Date(Date.now() + 3_600_000) });
    }
    const statuses = await Promise.all(
      names.flatMap((name, index) => [
        ...range(index % 3 === 0 ? 2 : 1).map(() =>
          demo.as(name, `POST ${url}/like`).then(({ status }) => `like ${status}`),
        ),
        // This one creates its tag before a later check refuses it.
        demo
          .as(name, 'POST /haikus', { body: '', tags: [`lost${index}`] })
          .then(({ status }) => `bad ${status}`),
        manager.insert(Tag, { name: `plain${index}` }).then(() => 'plain'),
      ]),
    );
    expect([...new Set(statuses)].sort()).toEqual(['bad 400', 'like 200', 'plain']);
    expect(await manager.countBy(Like, { haikuId: id })).toBe(50);
    const tags = (await manager.find(Tag))
      .map(({ name }) => name)
      .filter((name) => /^(plain|lost)/.test(name));
    expect(tags.sort()).toEqual(
      range(50)
        .map((n) => `plain${n - 1}`)
        .sort(),
    );
  });
});

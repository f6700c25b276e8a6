import { readdirSync } from 'node:fs';
import { LoginAttempt, Token } from '../../apps/demo/src/auth/auth.entities.js';
import { ADAPTERS, range } from '../support/app.js';
import { useDemo } from '../support/demo.js';
import { multipart, send } from '../support/http.js';

describe.each(ADAPTERS)('on %s', (adapter) => {
  const demo = useDemo(adapter);
  const signUp = { username: 'zoë', password: 'cafe\u0301-au-lait', email: 'z@example.com' };

  it('registers a user who cannot make themselves staff, and logs them in', async () => {
    const { status, body } = await demo.as(null, 'POST /auth/register', {
      ...signUp,
      firstName: 'Z',
      isStaff: true,
    });
    expect([status, body]).toEqual([
      201,
      {
        id: 4,
        username: 'zoë',
        firstName: 'Z',
        lastName: '',
        email: 'z@example.com',
        isStaff: false,
        avatar: null,
      },
    ]);
    const login = await demo.as(null, 'POST /auth/token', {
      username: 'zoe\u0308',
      password: 'caf\u00e9-au-lait',
    });
    expect(login.status).toBe(200);
    demo.tokens.zoë = login.body.token;
    expect((await demo.as('zoë', 'GET /users/me')).body).toEqual(body);
    const stored = JSON.stringify([
      await demo.dataSource.query('SELECT * FROM users'),
      await demo.dataSource.query('SELECT * FROM tokens'),
    ]);
    expect(stored).toContain('scrypt$');
    for (const secret of ['au-lait', login.body.token]) expect(stored).not.toContain(secret);
  });

  it('refuses a bad registration or login body', async () => {
    expect(
      await demo.refused(null, 'POST /auth/register', { ...signUp, username: 'alice' }),
    ).toEqual([400, 'username unique']);
    expect(
      await demo.refused(null, 'POST /auth/register', {
        username: 'a b',
        password: 'short',
        email: 'x',
      }),
    ).toEqual([400, 'username matches', 'password isLength', 'email isEmail']);
    expect(await demo.refused(null, 'POST /auth/register', {})).toEqual([
      400,
      'username required',
      'email required',
      'password required',
    ]);
    expect(await demo.refused(null, 'POST /auth/token', { username: { $ne: '' } })).toEqual([
      400,
      'username invalid',
      'password required',
    ]);
  });

  it('answers 401 to no token, a bad one and an expired one', async () => {
    for (const line of [
      'GET /users',
      'GET /users/me',
      'GET /users/1',
      'GET /projects',
      'POST /haikus',
    ]) {
      expect(await demo.refused(null, line)).toEqual([401]);
    }
    demo.tokens.forger = 'not-a-token';
    expect(await demo.refused('forger', 'GET /haikus')).toEqual([401]);
    await demo.dataSource.manager.update(
      Token,
      { user: { id: 4 } },
      { expiresAt: new Date(Date.now() - 5000) },
    );
    expect(await demo.refused('zoë', 'GET /users/me')).toEqual([401]);
  });

  it('shows an email only to its user and to staff, wherever the user is nested', async () => {
    const emails = (users) => users.flatMap(({ email }) => email ?? []);
    expect(emails((await demo.as('bob', 'GET /users')).body.results)).toEqual(['bob@example.com']);
    expect(emails((await demo.as('admin', 'GET /users')).body.results)).toHaveLength(4);
    expect(emails([(await demo.as('bob', 'GET /users/1')).body])).toEqual([]);
    const { body } = await demo.as('bob', 'POST /projects', { name: 'mail', participants: [1, 2] });
    expect(emails([body.owner, ...body.participants])).toEqual([
      'bob@example.com',
      'bob@example.com',
    ]);
    expect(await demo.refused('bob', 'GET /users/99')).toEqual([404]);
  });

  it('stores, serves, replaces and clears an avatar', async () => {
    const upload = (bytes, type = 'image/png') =>
      multipart([
        ['firstName', 'B'],
        ['avatar', new File([bytes], '../me.png', { type })],
      ]);
    expect(await demo.refused('bob', 'PATCH /users/me', upload('<svg/>', 'image/svg+xml'))).toEqual(
      [400, 'avatar invalid'],
    );
    expect(await demo.refused('bob', 'PATCH /users/me', upload(Buffer.alloc(2 ** 20 + 1)))).toEqual(
      [400, 'avatar limit_exceeded'],
    );
    expect(await demo.refused('bob', 'PATCH /users/me', { avatar: '/avatars/other.png' })).toEqual([
      400,
      'avatar invalid',
    ]);
    await demo.as('bob', 'PATCH /users/me', upload('first'));
    const { body } = await demo.as('bob', 'PATCH /users/me', upload('second'));
    expect(await send(demo.origin, `GET ${body.avatar}`)).toMatchObject({
      body: 'second',
      headers: { 'content-type': 'image/png' },
    });
    expect((await demo.as('bob', 'PATCH /users/me', body)).body).toEqual(body);
    expect(readdirSync(demo.uploads)).toHaveLength(1);
    await demo.as('bob', 'PATCH /users/me', { avatar: null });
    expect([
      readdirSync(demo.uploads),
      (await send(demo.origin, `GET ${body.avatar}`)).status,
    ]).toEqual([[], 404]);
  });

  it('limits failed logins, for that user alone and only for a while', async () => {
    const attempt = async (username, password) =>
      (await demo.as(null, 'POST /auth/token', { username, password })).status;
    expect(await attempt('nobody', 'wrong')).toBe(401);
    expect(await Promise.all(range(10).map(() => attempt('alice', 'wrong')))).toEqual(
      Array(10).fill(401),
    );
    expect([
      await attempt('alice', 'demo-password'),
      await attempt('bob', 'demo-password'),
    ]).toEqual([429, 200]);
    await demo.dataSource.manager.update(
      LoginAttempt,
      { username: 'alice' },
      { expiresAt: new Date(Date.now() - 5000) },
    );
    expect(await attempt('alice', 'demo-password')).toBe(200);
  });
});

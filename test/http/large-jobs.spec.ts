import { once } from 'node:events';
import { request } from 'node:http';
import { connect } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { Computed, Field, Nested, Serializer } from 'nestjs-relational-serializer';
import { Column, DataSource, Entity } from 'typeorm';
import { z } from 'zod';
import { z as z3 } from 'zod/v3';
import { ADAPTERS, range, TestApp, useApp } from '../support/app.js';
import { createDatabase, IS_SQLITE } from '../support/database.js';
import {
  Box,
  BoxDto,
  FiledPaperDto,
  Folder,
  FolderDto,
  FOLDERS,
  Paper,
  PaperDto,
  Slip,
} from '../support/folders.js';
import { Numbered, resource } from '../support/recipes.js';

describe('more owned rows than a request may hold', () => {
  const calls: string[] = [];
  const hooks = (name: string) => ({
    beforeDelete: () => void calls.push(`before ${name}`),
    afterDelete: () => void calls.push(`after ${name}`),
  });
  @Serializer(() => Paper, hooks('paper'))
  class HookedPaperDto extends PaperDto {}
  @Serializer(() => Folder, hooks('folder'))
  class HookedDto extends FolderDto {
    @Nested(() => HookedPaperDto, { owned: true }) declare papers;
  }
  @Serializer(() => Folder, { needs: ['papers'], validate: ({ papers }) => void papers.length })
  class CountingDto {
    @Field() name;
    @Computed((folder: Folder) => folder.papers.length, { needs: ['papers'] }) count;
  }
  const app = useApp({
    entities: FOLDERS,
    controllers: [
      resource('folders', HookedDto, { bulk: ['destroy'] }),
      resource('counting', CountingDto),
      resource('boxes', BoxDto, { trash: true }),
    ],
    options: { limits: { storedRows: 20 } },
  });
  beforeEach(async () => {
    await app.fill(Folder, 3, () => ({}));
    await app.fill(Paper, 90, (n) => ({ title: 'paper', folder: { id: 1 + (n % 3) } }));
    calls.length = 0;
  });

  it('are deleted in batches, with each hook once and the owners outermost', async () => {
    expect((await app.send('DELETE /folders?id=1&id=2')).status).toBe(204);
    expect(await app.stored('paper', 'folderId')).toEqual(Array(30).fill(3));
    expect([calls[1], calls.at(-2), calls.length]).toEqual(['before folder', 'after folder', 124]);
  });

  it.each([
    [{ title: 'kept' }, 403],
    [{ hidden: true }, 409],
  ])('all stay if the last has %j', async (values, status) => {
    await app.db.update(Paper, 90, values);
    expect((await app.unchanging(() => app.send('DELETE /folders/1'))).status).toBe(status);
  });

  it('go to the trash and come back, apart from one that went earlier', async () => {
    await app.fill(Box, 1, () => ({}));
    await app.fill(Slip, 30, () => ({ box: { id: 1 } }));
    await app.db.softDelete(Slip, 29);
    expect((await app.send('DELETE /boxes/1')).status).toBe(204);
    expect(await app.db.count(Slip)).toBe(0);
    expect((await app.send('POST /boxes/1/restore')).body.slips).toHaveLength(29);
    expect(await app.db.existsBy(Slip, { id: 29 })).toBe(false);
  });

  it('are refused where a list replaces them or a callback needs them, but not to the service', async () => {
    const refusal = [expect.stringContaining('limit_exceeded')];
    expect(await app.refused(() => app.send('PATCH /folders/1', { papers: [] }))).toEqual(refusal);
    expect(await app.refused(() => app.send('PATCH /counting/1', { name: 'x' }))).toEqual(refusal);
    expect(await app.serializer.render(CountingDto, { id: 1 })).toEqual({ name: '', count: 30 });
  });
});

describe('more bytes than a request may hold', () => {
  const title = (n: number) => (n % 20 < 10 ? 'short' : 'a'.repeat(n === 15 ? 9000 : 2000));
  const app = useApp({
    entities: FOLDERS,
    controllers: [
      resource('folders', FolderDto),
      resource('papers', PaperDto, { export: true, import: true, etag: true }),
      resource('filed', FiledPaperDto, { only: ['list'] }),
    ],
    options: { limits: { storedBytes: 12_000 } },
  });
  beforeEach(async () => {
    await app.fill(Folder, 1, () => ({}));
    await app.fill(Paper, 60, (n) => ({ title: title(n), folder: { id: 1 } }));
  });
  const refusal = [expect.stringContaining('limit_exceeded')];

  it('are refused to a client, and given to the service', async () => {
    expect((await app.send('GET /papers?limit=12')).body.results).toHaveLength(12);
    expect(await app.refused(() => app.send('GET /papers?limit=20'))).toEqual(refusal);
    expect(await app.refused(() => app.send('PATCH /folders/1', { papers: [] }))).toEqual(refusal);
    expect((await app.serializer.render(FolderDto, { id: 1 })).papers).toHaveLength(60);
  });

  it('count a shared value once for each row that shows it', async () => {
    await app.db.update(Folder, 1, { notes: ['a'.repeat(3000)] });
    expect((await app.send('GET /filed?limit=3')).status).toBe(200);
    expect(await app.refused(() => app.send('GET /filed?limit=4'))).toEqual(refusal);
  });

  it('leave a row that fits alone open to every route', async () => {
    const { headers, body } = await app.send('GET /papers/15');
    expect(body.title).toBe(title(15));
    const changed = { title: 'b'.repeat(9000) };
    const saved = await app.send('PATCH /papers/15', changed, {
      headers: { 'if-match': headers.etag },
    });
    expect(saved.body).toEqual({ id: 15, ...changed });
    expect((await app.send('DELETE /papers/15')).status).toBe(204);
  });

  it('are exported, imported and deleted in batches of any size', async () => {
    const rows = range(60).map((id) => ({ id, title: title(id) }));
    const { bytes } = await app.send('GET /papers/export.ndjson');
    expect(String(bytes)).toBe(rows.map((row) => `${JSON.stringify(row)}\n`).join(''));
    const edited = rows.map((row) => ({ ...row, title: `${row.title}!` }));
    const { body } = await app.send('POST /papers/import', edited);
    expect(body).toEqual({ created: 0, updated: 60, unchanged: 0 });
    expect(await app.stored('paper', 'id', 'title')).toEqual(edited.map(Object.values));
    expect((await app.send('DELETE /folders/1')).status).toBe(204);
    expect(await app.db.count(Paper)).toBe(0);
  });
});

@Entity()
class Setting extends Numbered {
  @Column('simple-json', { nullable: true }) data;
  @Column('text', { nullable: true }) text;
}

let beforeSave: (() => unknown) | undefined;
afterEach(() => (beforeSave = undefined));

@Serializer(() => Setting, { beforeSave: () => beforeSave?.() })
class SettingDto {
  @Field() id;
  @Field() data;
  @Field() text;
}

describe.each(ADAPTERS)('on %s', (adapter) => {
  const down = () => Promise.reject(new Error('the lookup is down'));
  @Serializer(() => Setting)
  class RefinedDto {
    @Field({ schema: z.object({ a: z.string().refine(down) }) }) data;
    @Field({ schema: z3.string().refine(down) }) text;
  }
  const setup = {
    adapter,
    entities: [Setting],
    controllers: [
      resource('settings', SettingDto, { dryRun: true, export: true }),
      resource('refined', RefinedDto),
    ],
    options: { limits: { values: 30, bodyBytes: 500 } },
    orm: IS_SQLITE ? {} : { poolSize: 1 },
  };
  const app = useApp(setup);

  it('a dry run holds no connection while its body arrives', async () => {
    const headers = { 'content-type': 'multipart/form-data; boundary=b' };
    const slow = request(`${app.origin}/settings?dryRun=true`, { method: 'POST', headers });
    slow.write('--b\r\nContent-Disposition: form-data; name="text"\r\n\r\nslow');
    expect(await app.statements(() => sleep(100))).toEqual([]);
    expect((await app.send('POST /settings', { text: 'quick' })).status).toBe(201);
    const [response] = await once(slow.end('\r\n--b--\r\n'), 'response');
    expect([response.resume().statusCode, await app.stored('setting', 'text')]).toEqual([
      201,
      ['quick'],
    ]);
  });

  it.each([{ data: { a: 'x' } }, { text: 'x' }])(
    'an async refine that throws for %j is a 500',
    async (body) => {
      expect((await app.unchanging(() => app.send('POST /refined', body))).status).toBe(500);
    },
  );

  it.each([
    ['values', (n: number) => ({ [`a${n}`]: range(12) })],
    ['bytes', (n: number) => ({ [`a${n}`]: 'x'.repeat(200) })],
  ])('merge patches cannot outgrow the limit of %s', async (_, part) => {
    await app.seed(Setting, { data: {} });
    const headers = { 'content-type': 'application/merge-patch+json' };
    const patch = (n: number) => app.send('PATCH /settings/1', { data: part(n) }, { headers });
    expect([(await patch(1)).status, (await patch(2)).status]).toEqual([200, 200]);
    expect(await app.refused(() => patch(3))).toEqual([
      expect.stringMatching(/data.*limit_exceeded/),
    ]);
  });

  it('app.close() lets an open write and a waiting one end', async () => {
    const database = await createDatabase();
    const closing = await new TestApp().start({
      ...setup,
      orm: { ...database.options, ...setup.orm },
    });
    beforeSave = () => closing.db.count(Setting).then(() => sleep(100));
    const writes = ['a', 'b'].map((text) => closing.serializer.create(SettingDto, { text }));
    await sleep(30);
    await closing.stop();
    await Promise.all(writes);
    const judge = await new DataSource({ ...database.options, entities: [Setting] }).initialize();
    expect(await judge.manager.count(Setting).finally(() => judge.destroy())).toBe(2);
    await database.drop();
  });

  it('app.close() breaks off an export whose client has stopped reading', async () => {
    const closing = await new TestApp().start(setup);
    await closing.db.insert(Setting, { text: 'x'.repeat(60_000) });
    for (let doublings = 0; doublings < 9; doublings++)
      await closing.db.query('INSERT INTO setting (text) SELECT text FROM setting');
    const socket = connect(Number(new URL(closing.origin).port), '127.0.0.1').on(
      'error',
      () => undefined,
    );
    socket.write('GET /settings/export.csv HTTP/1.1\r\nHost: a\r\n\r\n');
    await once(socket, 'readable');
    await closing.stop();
    let text = '';
    socket.on('data', (chunk) => (text = String(chunk)));
    await once(socket, 'close');
    expect(text.endsWith('\r\n0\r\n\r\n')).toBe(false);
  });
});

import { execFileSync } from 'node:child_process';
import { chmodSync, existsSync, mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { createServer, type AddressInfo } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { Controller, Get } from '@nestjs/common';
import {
  Field,
  ResourceController,
  Rows,
  Serializer,
  UseSerializer,
  type SerializerRows,
} from 'nestjs-relational-serializer';
import { DataSource } from 'typeorm';
import { TestApp } from '../support/app.js';
import { Author, Book, SHOP } from '../support/shop.js';
import { BookDto } from '../support/shop-dtos.js';

@Controller('books')
class Books extends ResourceController(BookDto) {}

@Controller('fresh')
class FreshBooks extends ResourceController(BookDto, { usePrimary: true }) {}

@Serializer(() => Author)
class AuthorDto {
  @Field() id;
}

@Controller('authors/:authorId/books')
class FreshBooksOfAuthor extends ResourceController(BookDto, {
  usePrimary: true,
  parent: { dto: AuthorDto, relation: 'author', param: 'authorId' },
}) {}

@Controller('route')
class Route {
  @Get() @UseSerializer(BookDto, { usePrimary: true }) list(@Rows() rows: SerializerRows) {
    return rows.page();
  }
}

const folder = mkdtempSync(join(tmpdir(), 'serializer-replica-'));
const running: string[] = [];

/** Runs one of PostgreSQL's programs, which refuse to run as root. Debian keeps them off the path. */
function run(program: string, ...args: string[]) {
  const versions = '/usr/lib/postgresql';
  const path = existsSync(versions)
    ? join(versions, readdirSync(versions).at(-1)!, 'bin', program)
    : program;
  const [file, ...rest] = [
    ...(process.getuid?.() === 0 ? ['runuser', '-u', 'postgres', '--'] : []),
    path,
    ...args,
  ];
  execFileSync(file, rest, { cwd: folder });
}

async function startServer(name: string) {
  const probe = createServer();
  await new Promise<void>((resolve) => probe.listen(0, '127.0.0.1', resolve));
  const { port } = probe.address() as AddressInfo;
  await new Promise((resolve) => probe.close(resolve));
  const settings = `-p ${port} -c listen_addresses=127.0.0.1 -c unix_socket_directories= -c fsync=off`;
  run('pg_ctl', 'start', '-w', '-D', name, '-l', `${name}.log`, '-o', settings);
  running.push(name);
  return `postgres://postgres@127.0.0.1:${port}/postgres`;
}

const [app, plain] = [new TestApp(), new TestApp()];

// The replica stops at one book, "old". The primary has renamed it, and has a second author.
beforeAll(async () => {
  chmodSync(folder, 0o777);
  run('initdb', '-D', 'primary', '-U', 'postgres', '-A', 'trust', '--no-sync');
  const master = await startServer('primary');
  const seed = await new DataSource({
    type: 'postgres',
    url: master,
    entities: SHOP,
    synchronize: true,
  }).initialize();
  await seed.manager.save(Book, {
    title: 'old',
    author: await seed.manager.save(Author, { name: 'a1' }),
  });
  run('pg_basebackup', '-d', master, '-D', 'replica', '-R', '-c', 'fast', '--no-sync');
  const slave = await startServer('replica');
  const replica = await new DataSource({ type: 'postgres', url: slave }).initialize();
  await replica.query('SELECT pg_wal_replay_pause()');
  while ((await replica.query('SELECT pg_get_wal_replay_pause_state() AS s'))[0].s !== 'paused')
    await setTimeout(10);
  await seed.manager.update(Book, 1, { title: 'new' });
  await seed.manager.save(Author, { name: 'a2' });
  await Promise.all([seed.destroy(), replica.destroy()]);

  const replication = { master: { url: master }, slaves: [{ url: slave }] };
  const orm = {
    type: 'postgres',
    url: undefined,
    database: undefined,
    synchronize: false,
    replication,
  };
  const setup = {
    entities: SHOP,
    controllers: [Books, FreshBooks, FreshBooksOfAuthor, Route],
    orm,
  };
  await app.start({ ...setup, options: { replicas: true } });
  await plain.start(setup);
});

afterAll(async () => {
  try {
    await app.stop();
    await plain.stop();
  } finally {
    for (const name of running.toReversed()) run('pg_ctl', 'stop', '-m', 'immediate', '-D', name);
    rmSync(folder, { recursive: true });
  }
});

it('reads from the replica, and without the option from the primary', async () => {
  expect((await app.send('GET /books/1')).body.title).toBe('old');
  expect((await app.send('GET /books')).body.results).toMatchObject([{ title: 'old' }]);
  expect((await app.serializer.page(BookDto)).results).toMatchObject([{ title: 'old' }]);
  expect(await app.serializer.render(BookDto, { id: 1 })).toMatchObject({ title: 'old' });
  expect((await plain.send('GET /books/1')).body.title).toBe('new');
});

it('reads from the primary for a resource, a route or a call that asks, and in a transaction', async () => {
  expect((await app.send('GET /fresh/1')).body.title).toBe('new');
  expect((await app.send('GET /authors/2/books')).body).toMatchObject({ count: 0 });
  expect((await app.send('GET /route')).body.results).toMatchObject([{ title: 'new' }]);
  const find = (call: object) => app.serializer.findOneOrFail(BookDto, { id: 1 }, call);
  expect(await find({ usePrimary: true })).toMatchObject({ title: 'new' });
  expect(await app.db.transaction((manager) => find({ manager }))).toMatchObject({ title: 'new' });
});

it('keeps a write, its checks and its response on the primary', async () => {
  const body = { title: 'second', author: 2, chapters: [{ position: 1 }] };
  const shown = { author: { name: 'a2' }, chapters: [{ position: 1 }] };
  expect(await app.serializer.validate(BookDto, body)).toMatchObject({ author: { name: 'a2' } });
  expect(await app.send('POST /books', body)).toMatchObject({ status: 201, body: shown });
  expect((await app.send('GET /books/2')).status).toBe(404);
  expect(await app.send('PATCH /books/2', { title: 'second' })).toMatchObject({
    status: 200,
    body: shown,
  });
  const created = await app.serializer.create<Book>(BookDto, body);
  expect(await app.serializer.render(BookDto, created)).toMatchObject(shown);
  expect((await app.send('DELETE /books/2')).status).toBe(204);
});

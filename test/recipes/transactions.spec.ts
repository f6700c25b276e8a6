import { ClsPluginTransactional, Transactional, TransactionHost } from '@nestjs-cls/transactional';
import { TransactionalAdapterTypeOrm } from '@nestjs-cls/transactional-adapter-typeorm';
import { Controller, Injectable, Param, Post, Query, type INestApplication } from '@nestjs/common';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import { Test } from '@nestjs/testing';
import { TypeOrmModule } from '@nestjs/typeorm';
import { ClsModule } from 'nestjs-cls';
import {
  Field,
  Input,
  Nested,
  outsideTransaction,
  RelationalSerializerModule,
  Rows,
  Serializer,
  SerializerInput,
  SerializerRows,
  SerializerService,
  Upload,
  UseSerializer,
} from 'nestjs-relational-serializer';
import { setImmediate as tick } from 'node:timers/promises';
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { Column, DataSource, Entity, ManyToOne } from 'typeorm';
import { ADAPTERS, useApp } from '../support/app.js';
import { createDatabase } from '../support/database.js';
import { multipart, send } from '../support/http.js';
import { Numbered, resource } from '../support/recipes.js';

@Entity('author')
class Author extends Numbered {
  @Column() name: string;
}

@Entity('book')
class Book extends Numbered {
  @Column() title: string;
  @Column({ default: '' }) cover: string;
  @ManyToOne(() => Author) author: Author;
}

const entities = [Author, Book];
const covers = new Set<string>();

@Serializer(() => Author)
class AuthorDto {
  @Field() name!: string;
}

@Serializer(() => Book)
class BookDto {
  @Field() title!: string;
  @Nested(() => AuthorDto) author!: AuthorDto;
  @Upload({
    maxBytes: 9,
    store: () => (covers.add('c'), 'c'),
    discard: (name) => covers.delete(name),
  })
  cover!: string;
}

async function start(imports, controllers, adapter = 'express'): Promise<INestApplication> {
  const module = await Test.createTestingModule({ imports, controllers }).compile();
  const nest =
    adapter === 'fastify'
      ? module.createNestApplication(new FastifyAdapter(), { logger: false })
      : module.createNestApplication({ logger: false });
  await nest.listen(0, '127.0.0.1');
  return nest;
}

describe('work after and outside a write', () => {
  @Injectable()
  class Mailer {
    sent: string[] = [];
    announce({ title }: Book) {
      this.sent.push(title);
    }
  }

  @Injectable()
  class Audit {
    constructor(private readonly dataSource: DataSource) {}
    record(name: string) {
      return this.dataSource.manager.insert(Author, { name });
    }
  }

  // #region after-commit
  @Serializer(() => Book, {
    afterSave: (book, { afterCommit, get }) => afterCommit(() => get(Mailer).announce(book)),
  })
  class AnnouncedBookDto extends BookDto {}
  // #endregion

  // #region outside-transaction
  @Serializer(() => Book, {
    beforeSave(book, { get }) {
      outsideTransaction(() => get(Audit).record(`saving ${book.title}`)).catch(console.error);
    },
  })
  class AuditedBookDto extends BookDto {}
  // #endregion

  const app = useApp({ entities, providers: [Mailer, Audit] });
  const rolledBack = (dto) =>
    expect(
      app.db.transaction(async (manager) => {
        await app.serializer.create(dto, { title: 'lost' }, { manager });
        throw new Error('failed on purpose');
      }),
    ).rejects.toThrow('on purpose');

  it('sends mail only for what was committed', async () => {
    await rolledBack(AnnouncedBookDto);
    await app.serializer.create(AnnouncedBookDto, { title: 'kept' });
    expect(app.nest.get(Mailer).sent).toEqual(['kept']);
  });

  it('keeps an audit row of what was rolled back', async () => {
    await rolledBack(AuditedBookDto);
    while ((await app.db.count(Author)) === 0) await tick();
    expect([await app.stored('author', 'name'), await app.db.count(Book)]).toEqual([
      ['saving lost'],
      0,
    ]);
  });
});

describe('@nestjs-cls/transactional', () => {
  // #region cls-transactional
  const serializerModule = RelationalSerializerModule.forRootAsync({
    inject: [TransactionHost],
    useFactory: (txHost: TransactionHost<TransactionalAdapterTypeOrm>) => ({
      manager: () => txHost.tx,
    }),
  });
  // #endregion

  @Controller('books')
  @UseSerializer(BookDto)
  class BooksController {
    constructor(private readonly txHost: TransactionHost<TransactionalAdapterTypeOrm>) {}

    @Post()
    @Transactional()
    async create(@Input() input: SerializerInput<Book>, @Query('fail') fail?: string) {
      await this.txHost.tx.insert(Author, { name: 'made here' });
      const book = await input.create();
      if (fail) throw new Error('failed on purpose');
      return book;
    }

    @Post(':id')
    @Transactional()
    async replace(
      @Param('id') id: string,
      @Input() input: SerializerInput<Book>,
      @Rows() rows: SerializerRows<Book>,
      @Query('fail') fail?: string,
    ) {
      await this.txHost.tx.update(Book, id, { title: 'interim' });
      const book = await input.update(await rows.one({ title: 'interim' }));
      if (!fail) return book;
      await rows.destroy(book);
      throw new Error('failed on purpose');
    }
  }

  it("joins the handler's transaction", async () => {
    const database = await createDatabase();
    const adapter = new TransactionalAdapterTypeOrm({ dataSourceToken: DataSource });
    const nest = await start(
      [
        TypeOrmModule.forRoot({ ...database.options, entities, synchronize: true }),
        ClsModule.forRoot({ global: true, plugins: [new ClsPluginTransactional({ adapter })] }),
        serializerModule,
      ],
      [BooksController],
    );
    try {
      const origin = await nest.getUrl();
      const titles = async () =>
        (await nest.get(DataSource).manager.find(Book)).map(({ title }) => title);
      const created = await send(origin, 'POST /books', { title: 'a', author: 1 });
      expect(created.body).toMatchObject({ title: 'a', author: { name: 'made here' } });
      const form = multipart([
        ['title', 'lost'],
        ['cover', new File(['x'], 'x')],
      ]);
      expect((await send(origin, 'POST /books?fail=1', form)).status).toBe(500);
      expect((await send(origin, 'POST /books/1', { title: 'b' })).body.title).toBe('b');
      expect((await send(origin, 'POST /books/1?fail=1', { title: 'c' })).status).toBe(500);
      expect([await titles(), [...covers]]).toEqual([['b'], []]);
    } finally {
      await nest.close();
      await database.drop();
    }
  });
});

describe('a data source for each tenant', () => {
  const sources = new Map<string, DataSource>();
  const databases: Awaited<ReturnType<typeof createDatabase>>[] = [];
  const tenants = { dataSourceOf: async (name: unknown) => sources.get(name as string)! };
  const open = (index: number) =>
    new DataSource({ ...databases[index].options, entities, synchronize: true }).initialize();

  // #region tenants
  const serializerModule = RelationalSerializerModule.forRoot({
    manager: async (request) =>
      request && (await tenants.dataSourceOf(request.headers['x-tenant'])).manager,
  });
  // #endregion

  beforeAll(async () => {
    for (const [index, name] of ['a', 'b'].entries()) {
      databases.push(await createDatabase());
      sources.set(name, await open(index));
      await sources.get(name)!.manager.insert(Author, { name: `author of ${name}` });
    }
  });
  afterAll(async () => {
    for (const source of sources.values()) await source.destroy();
    for (const database of databases) await database.drop();
  });

  it.each(ADAPTERS)("reads and writes the tenant's own rows on %s", async (adapter) => {
    const parent = { dto: AuthorDto, relation: 'author', param: 'authorId' };
    const nest = await start(
      [serializerModule],
      [resource('books', BookDto), resource('authors/:authorId/books', BookDto, { parent })],
      adapter,
    );
    const origin = await nest.getUrl();
    await Promise.all(
      ['a', 'b'].map(async (name) => {
        const as = (line, body?) => send(origin, line, body, { headers: { 'x-tenant': name } });
        const book = { title: name, author: { name: `author of ${name}` } };
        expect((await as('POST /books', { title: name, author: 1 })).body).toMatchObject(book);
        expect((await as('GET /authors/1/books?fields=title,author')).body.results).toEqual([book]);
        const { id } = await sources.get(name)!.manager.findOneByOrFail(Book, { title: name });
        expect((await as(`PATCH /books/${id}`, { title: 'new' })).body.author).toEqual(book.author);
        expect((await as(`DELETE /books/${id}`)).status).toBe(204);
        expect(await sources.get(name)!.manager.count(Book)).toBe(0);
      }),
    ).finally(() => nest.close());
  });

  it("answers a call with a manager from that manager's database, and keeps nothing of it", async () => {
    const nest = await start(
      [RelationalSerializerModule.forRoot({ dataSource: sources.get('a') })],
      [],
    );
    const serializer = nest.get(SerializerService);
    const visit = async () => {
      const source = await open(1);
      const book = await serializer.create(
        BookDto,
        { title: 'b', author: 1 },
        { manager: source.manager },
      );
      expect((await serializer.render(BookDto, book)).author).toEqual({ name: 'author of b' });
      await source.destroy();
      return new WeakRef(source);
    };
    const gone = [await visit(), await visit(), await visit(), await visit()];
    setFlagsFromString('--expose-gc');
    await tick();
    runInNewContext('gc')();
    // The runtime may still hold the last one in a stack frame or a closing socket.
    expect(gone.slice(0, 2).map((source) => source.deref() !== undefined)).toEqual([false, false]);
    await nest.close();
  });
});

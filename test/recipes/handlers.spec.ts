import {
  BadRequestException,
  Controller,
  Get,
  Param,
  ParseIntPipe,
  Post,
  Req,
  Sse,
  StreamableFile,
} from '@nestjs/common';
import {
  Field,
  Input,
  Nested,
  Policy,
  ResourceController,
  Rows,
  Serializer,
  SerializerService,
  SerializerValidationException,
  SlugRelated,
  UseSerializer,
  type RelationalSerializerOptions,
  type SerializerChange,
  type SerializerInput,
  type SerializerRequest,
  type SerializerRows,
} from 'nestjs-relational-serializer';
import { map, Subject } from 'rxjs';
import {
  Column,
  DataSource,
  Entity,
  JoinTable,
  ManyToMany,
  ManyToOne,
  OneToMany,
  Unique,
} from 'typeorm';
import { ADAPTERS, useApp } from '../support/app.js';
import { Numbered } from '../support/recipes.js';

const ofOwner = ({ user }) => ({ ownerId: user?.id });

@Policy({ scope: ofOwner, set: ofOwner })
abstract class Owned extends Numbered {
  @Column() ownerId: number;
}

@Entity()
@Unique(['ownerId', 'requestKey'])
class Payment extends Owned {
  @Column() cents: number;
  @Column({ default: '' }) requestKey: string;
}

@Entity()
class Tag extends Numbered {
  @Column({ unique: true }) name: string;
}

@Entity()
class Book extends Owned {
  @Column() title: string;
  @Column({ default: 'frogs.pdf' }) fileName: string;
  @ManyToMany(() => Tag) @JoinTable() tags;
  @OneToMany(() => Chapter, (chapter) => chapter.book) chapters;
}

@Entity()
class Chapter extends Numbered {
  @Column() title: string;
  @ManyToOne(() => Book, (book) => book.chapters, { nullable: false }) book;
}

@Entity()
class Revision extends Numbered {
  @Column() bookId: number;
  @Column('json') change: SerializerChange;
}

@Serializer(() => Payment)
class PaymentDto {
  @Field() id: number;
  @Field() cents: number;
}

@Serializer(() => Chapter)
class ChapterDto {
  @Field() id: number;
  @Field() title: string;
}

@Serializer(() => Book)
class BookDto {
  @Field() id: number;
  @Field() title: string;
  @SlugRelated('name', { create: true }) tags: string[];
  @Nested(() => ChapterDto, { owned: true }) chapters: ChapterDto[];
}

const bucket = { read: (name: string) => Buffer.from(`the bytes of ${name}`) };

// #region idempotent-post
@Controller('payments')
class PaymentsController extends ResourceController<Payment>(PaymentDto) {
  override async create(
    @Input() input: SerializerInput<Payment>,
    @Rows() rows: SerializerRows<Payment>,
    @Req() request?: SerializerRequest,
  ) {
    const requestKey = request?.headers['idempotency-key']?.toString();
    if (!requestKey) throw new BadRequestException('Send an Idempotency-Key');
    return input.create({ set: { requestKey } }).catch((error: unknown) => {
      const issues = error instanceof SerializerValidationException ? error.issues : [];
      if (issues.length !== 1 || issues[0].code !== 'unique') throw error;
      return rows
        .one({ ownerId: request?.user?.id, requestKey })
        .catch(() => Promise.reject(error));
    });
  }
}
// #endregion

// #region live-updates
const saved = new Subject<Book>();

@Serializer(() => Book, {
  afterSave: (book, { afterCommit }) => afterCommit(() => saved.next(book)),
})
class LiveBookDto extends BookDto {}

@Controller('events')
class EventsController {
  @Sse()
  @UseSerializer(BookDto, { key: 'data' })
  books() {
    return saved.pipe(map((data) => ({ data })));
  }
}
// #endregion

// #region download-and-copy
@Controller('books')
class BooksController extends ResourceController<Book>(LiveBookDto) {
  constructor(private readonly serializer: SerializerService) {
    super();
  }

  @Get(':id/file')
  async download(@Rows() rows: SerializerRows<Book>) {
    return new StreamableFile(bucket.read((await rows.one()).fileName));
  }

  @Post(':id/copy')
  async copy(@Rows() rows: SerializerRows<Book>, @Req() { user }: SerializerRequest) {
    const select = ['title', 'tags', 'chapters.title']; // no ids, so that all rows are new
    const body = await this.serializer.render(BookDto, await rows.one(), { user, select });
    return this.serializer.create(BookDto, body, { user });
  }
}
// #endregion

// #region row-history
const options: RelationalSerializerOptions = {
  onChange(changes, { manager }) {
    const revisions = changes.flatMap((change) =>
      [change, ...(change.owners ?? [])]
        .filter(({ entity }) => entity === 'Book')
        .map(({ key }) => ({ bookId: Number(key.id), change })),
    );
    return manager.save(Revision, revisions, { chunk: 1000 });
  },
};
// #endregion

@Controller('books/:id/history')
class HistoryController {
  constructor(
    private readonly serializer: SerializerService,
    private readonly db: DataSource,
  ) {}

  @Get()
  async list(@Param('id', ParseIntPipe) id: number, @Req() { user }: SerializerRequest) {
    await this.serializer.findOneOrFail(BookDto, { id }, { user }); // a 404 for a book that is hidden
    return this.db.manager.find(Revision, { where: { bookId: id }, order: { id: 'ASC' } });
  }
}

describe.each(ADAPTERS)('on %s', (adapter) => {
  const app = useApp({
    entities: [Payment, Tag, Book, Chapter, Revision],
    controllers: [PaymentsController, EventsController, BooksController, HistoryController],
    options: { ...options, user: undefined },
    adapter,
    configure: (nest) =>
      nest.useGlobalGuards({
        canActivate(context) {
          const request = context.switchToHttp().getRequest();
          return (request.user = JSON.parse(request.headers['x-user']));
        },
      }),
  });
  const [owner, other] = [{ as: { id: 1 } }, { as: { id: 2 } }];
  const frogs = { title: 'Frogs', tags: ['poetry'], chapters: [{ title: 'Spring' }] };

  it('stores a payment once for each key and user', async () => {
    const pay = (sending: object, body: object = { cents: 500 }, key = 'first') =>
      app.send('POST /payments', body, { ...sending, headers: { 'idempotency-key': key } });
    const answers = await Promise.all([pay(owner), pay(owner), pay(owner)]);
    expect(answers.map(({ status, body }) => [status, body])).toEqual(
      Array(3).fill([201, answers[0].body]),
    );
    await pay(other);
    expect(await app.refused(() => pay(owner, {}))).toContain('cents required');
    expect((await app.send('POST /payments', { cents: 1 }, owner)).status).toBe(400);
    expect(await app.stored('payment', 'ownerId', 'cents')).toEqual([
      [1, 500],
      [2, 500],
    ]);
  });

  it('sends each listener the books that it may see', async () => {
    const stop = new AbortController();
    const listening = fetch(`${app.origin}/events`, {
      headers: { 'x-user': '{"id":1}' },
      signal: stop.signal,
    });
    while (!saved.observed) await new Promise((resolve) => setTimeout(resolve, 10));
    await app.send('POST /books', { title: 'Secret' }, other);
    const { body } = await app.send('POST /books', frogs, owner);
    const reader = (await listening).body!.getReader();
    let text = '';
    while (!/data: .*\n/.test(text)) text += Buffer.from((await reader.read()).value!);
    stop.abort();
    expect(JSON.parse(/data: (.*)\n/.exec(text)![1])).toEqual(body);
    while (saved.observed) await new Promise((resolve) => setTimeout(resolve, 10));
  });

  it("serves a file under its row's rules", async () => {
    await app.send('POST /books', frogs, owner);
    expect(`${(await app.send('GET /books/1/file', undefined, owner)).bytes}`).toBe(
      'the bytes of frogs.pdf',
    );
    expect((await app.send('GET /books/1/file', undefined, other)).status).toBe(404);
  });

  it('copies a book with its chapters, and shares its tags', async () => {
    await app.send('POST /books', frogs, owner);
    expect(
      (await app.unchanging(() => app.send('POST /books/1/copy', undefined, other))).status,
    ).toBe(404);
    expect((await app.send('POST /books/1/copy', undefined, owner)).body).toEqual({
      ...frogs,
      id: 2,
      chapters: [{ id: 2, title: 'Spring' }],
    });
    expect([await app.stored('chapter', 'bookId'), await app.stored('tag', 'name')]).toEqual([
      [1, 2],
      ['poetry'],
    ]);
  });

  it("keeps a book's history, with that of its chapters", async () => {
    for (const title of ['Frogs', 'Moons']) await app.send('POST /books', { title }, owner);
    await app.send('PATCH /books/1', { chapters: [{ title: 'Spring' }] }, owner);
    const { body } = await app.send('GET /books/1/history', undefined, owner);
    expect(body.map(({ change }) => `${change.kind} ${change.after.title}`)).toEqual([
      'create Frogs',
      'create Spring',
    ]);
    expect((await app.send('GET /books/1/history', undefined, other)).status).toBe(404);
  });
});

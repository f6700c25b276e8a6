import { createHash, randomUUID } from 'node:crypto';
import { Controller, Post, Req } from '@nestjs/common';
import { MinLength } from 'class-validator';
import {
  Aggregate,
  Field,
  Rows,
  SerializerRows,
  type SerializerUser,
  FromContext,
  HiddenFor,
  Nested,
  PrimaryKeyRelated,
  ReadOnly,
  ResourceController,
  Serializer,
  SerializerService,
  SlugRelated,
  WriteOnly,
} from 'nestjs-relational-serializer';
import { Column, Entity, ManyToOne, OneToMany, PrimaryColumn, UpdateDateColumn } from 'typeorm';
import { ADAPTERS, useApp } from '../support/app.js';
import { Numbered, resource } from '../support/recipes.js';
import { AuthorDto } from '../support/shop-dtos.js';
import { Author, Book, Reader, Review, SHOP } from '../support/shop.js';

describe("values that are the server's", () => {
  @Entity()
  class Message extends Numbered {
    @Column() text: string;
    @Column() status: string;
    @ManyToOne(() => Reader, { nullable: false }) sender;
  }
  @Serializer(() => Message)
  class MessageDto {
    @Field() text!: string;
    @SlugRelated('name') @FromContext(({ user }) => user) sender!: string;
    @Field() @FromContext(() => 'queued') status!: string;
  }
  const app = useApp({
    entities: [...SHOP, Message],
    controllers: [resource('messages', MessageDto)],
  });

  it('ignores what the client sends for them, on create and after', async () => {
    await app.seed(Reader, { name: 'alice' }, { name: 'bob' });
    const forged = { text: 'Hi', sender: 'bob', status: 'read' };
    expect(await app.send('POST /messages', forged, { as: { id: 1 } })).toEqual(
      expect.objectContaining({
        status: 201,
        body: { text: 'Hi', sender: 'alice', status: 'queued' },
      }),
    );
    await app.send('PUT /messages/1', forged, { as: { id: 2 } });
    expect(await app.stored('message', 'senderId', 'status')).toEqual([[1, 'queued']]);
  });
});

describe.each(ADAPTERS)('a parent from the URL or the body, on %s', (adapter) => {
  @Entity()
  class Account extends Numbered {}
  @Entity()
  class Payment extends Numbered {
    @Column() cents: number;
    @ManyToOne(() => Account, { nullable: false }) account;
  }
  @Serializer(() => Account)
  class AccountDto {}
  // #region parent-from-url
  @Serializer(() => Payment)
  class PaymentDto {
    @Field() cents!: number;
    @PrimaryKeyRelated() account!: number;
  }

  @Controller('payments')
  class PaymentsController extends ResourceController(PaymentDto) {}

  @Controller('accounts/:accountId/payments')
  class AccountPaymentsController extends ResourceController(PaymentDto, {
    parent: { dto: AccountDto, relation: 'account', param: 'accountId' },
  }) {}
  // #endregion
  const app = useApp({
    adapter,
    entities: [Account, Payment],
    controllers: [PaymentsController, AccountPaymentsController],
  });

  it('comes from the nested route, and is required on the flat one', async () => {
    await app.seed(Account, {}, {});
    await app.show('parent-from-url-http', 'POST /accounts/2/payments', { cents: 500 });
    expect(await app.refused(() => app.send('POST /payments', { cents: 1 }))).toEqual([
      'account required',
    ]);
    await app.send('POST /payments', { cents: 1, account: 1 });
    await app.send('POST /accounts/2/payments', { cents: 2, account: 1 });
    expect(await app.stored('payment', 'cents', 'accountId')).toEqual([
      [1, 1],
      [2, 2],
      [500, 2],
    ]);
  });
});

describe('rules by action', () => {
  @Entity()
  class Bookmark extends Numbered {
    @Column() url: string;
    @Column({ default: '' }) notes: string;
    @Column({ default: 'k1' }) editKey: string;
    @ManyToOne(() => Author) author;
  }
  // #region by-action
  @Serializer(() => Bookmark)
  class BookmarkDto {
    @Field() @ReadOnly('update') url!: string;
    @Nested(() => AuthorDto, { byAction: { list: { pkOnly: true } } }) author!: AuthorDto;
    @Field() @HiddenFor('list', 'create') notes!: string;
    @Field() @ReadOnly() @HiddenFor({ except: ['create'] }) editKey!: string;
  }

  const exportAll = (serializer: SerializerService, bookmarks: Bookmark[]) =>
    serializer.render(BookmarkDto, bookmarks, {
      fields: { notes: { hidden: false }, editKey: { hidden: false } },
    });
  // #endregion
  const app = useApp({
    entities: [...SHOP, Bookmark],
    controllers: [resource('bookmarks', BookmarkDto)],
  });

  it('freezes, hides and reshapes fields, until a call overrides them', async () => {
    await app.seed(Author, { name: 'Basho' });
    expect(await app.refused(() => app.send('POST /bookmarks', {}))).toEqual(['url required']);
    const url = 'https://example.com';
    const author = { id: 1, name: 'Basho' };
    expect((await app.send('POST /bookmarks', { url, author: 1 })).body).toEqual({
      url,
      author,
      editKey: 'k1',
    });
    expect(await app.refused(() => app.send('PUT /bookmarks/1', { url: 'other' }))).toEqual([
      'url read_only',
    ]);
    expect((await app.send('PUT /bookmarks/1', { url, notes: 'n' })).body).toEqual({
      url,
      author,
      notes: 'n',
    });
    expect(await exportAll(app.serializer, await app.db.find(Bookmark))).toEqual([
      { url, author: 1, notes: 'n', editKey: 'k1' },
    ]);
    expect((await app.show('by-action-http', 'GET /bookmarks')).body.results).toEqual([
      { url, author: 1 },
    ]);
  });
});

describe('hiding by row, request and user', () => {
  @Entity()
  class Listing extends Numbered {
    @Column() priceOnRequest: boolean;
    @Column() price: number;
    @Column({ default: 'Sunny' }) blurb: string;
    @Column({ default: 0 }) commission: number;
  }
  @Serializer(() => Listing)
  class ListingDto {
    @Field() priceOnRequest!: boolean;
    @Field() @HiddenFor<Listing>((_, listing) => listing.priceOnRequest) price!: number;
    @Field() @HiddenFor(({ request }) => request?.headers['save-data'] === 'on') blurb!: string;
    @Field() @HiddenFor(({ user }) => !user?.isStaff) commission!: number;
  }
  const app = useApp({ entities: [Listing], controllers: [resource('listings', ListingDto)] });

  it('shows and writes each field only where its rule allows', async () => {
    await app.seed(
      Listing,
      { priceOnRequest: false, price: 100 },
      { priceOnRequest: true, price: 900 },
    );
    expect(await app.send('GET /listings')).toEqual(
      expect.objectContaining({
        status: 200,
        body: {
          count: 2,
          next: null,
          previous: null,
          results: [
            { priceOnRequest: false, price: 100, blurb: 'Sunny' },
            { priceOnRequest: true, blurb: 'Sunny' },
          ],
        },
      }),
    );
    expect(
      (await app.send('GET /listings/2', undefined, { headers: { 'save-data': 'on' } })).body,
    ).toEqual({ priceOnRequest: true });
    await app.send('PATCH /listings/1', { commission: 5 }, { as: { id: 1 } });
    await app.send('PATCH /listings/2', { commission: 5 }, { as: { id: 1, isStaff: true } });
    expect(await app.stored('listing', 'id', 'commission')).toEqual([
      [1, 0],
      [2, 5],
    ]);
  });
});

describe('a PATCH of one field', () => {
  @Entity()
  class Task extends Numbered {
    @Column() title: string;
    @Column() done: boolean;
    @UpdateDateColumn() updatedAt: Date;
  }
  // Task has an @UpdateDateColumn.
  @Serializer(() => Task)
  class TaskDto {
    @Field() title!: string;
    @Field() done!: boolean;
  }
  const app = useApp({ entities: [Task], controllers: [resource('tasks', TaskDto)] });

  it('updates that column and the update date, and no other', async () => {
    const long = new Date('2020-01-01T00:00:00Z');
    await app.seed(Task, { title: 'Wax', done: false, updatedAt: long });
    const writes = await app.writes(() => app.send('PATCH /tasks/1', { done: true }));
    expect(writes).toEqual([
      expect.stringMatching(/^UPDATE .task. SET .done. = \S+, .updatedAt. = \S+ WHERE/),
    ]);
    expect((await app.db.findOneByOrFail(Task, { done: true })).updatedAt > long).toBe(true);
  });
});

describe.each(ADAPTERS)('a PUT that creates, on %s', (adapter) => {
  @Entity()
  class Device {
    @PrimaryColumn('uuid') id: string;
    @Column() name: string;
  }
  @Serializer(() => Device, { scope: () => [{ name: 'Kitchen' }, { name: 'Hall' }] })
  class DeviceDto {
    @Field() id;
    @Field() name;
  }
  // #region create-on-put
  @Controller('devices')
  class DevicesController extends ResourceController(DeviceDto, { createOnPut: true }) {}
  // #endregion
  const app = useApp({ adapter, entities: [Device], controllers: [DevicesController] });
  const id = '0b7e1c1e-5d0a-4c5e-9f3b-2a6d8e4f1c70';

  it('uses the key in the URL, updates from then on, and never takes over a hidden row', async () => {
    expect((await app.send(`PATCH /devices/${id}`, { name: 'Hall' })).status).toBe(404);
    expect(await app.send(`PUT /devices/${id}`, { name: 'Kitchen' })).toEqual(
      expect.objectContaining({
        status: 201,
        body: { id: '0b7e1c1e-5d0a-4c5e-9f3b-2a6d8e4f1c70', name: 'Kitchen' },
      }),
    );
    expect(
      await app.refused(() => app.send(`PUT /devices/${id}`, { id: randomUUID(), name: 'Hall' })),
    ).toEqual(['id read_only']);
    expect((await app.send(`PUT /devices/${id}`, { id, name: 'Hall' })).status).toBe(200);
    await app.db.update(Device, id, { name: 'Hidden' });
    expect((await app.send(`PUT /devices/${id}`, { name: 'Hall' })).status).toBe(404);
    expect(await app.stored('device', 'id', 'name')).toEqual([[id, 'Hidden']]);
  });
});

describe('inputs that are no columns', () => {
  @Entity()
  class Vault extends Numbered {
    @Column() passwordHash: string;
    @OneToMany(() => Key, (key) => key.vault) keys;
  }
  @Entity('vault_key')
  class Key extends Numbered {
    @Column() name: string;
    @ManyToOne(() => Vault, (vault) => vault.keys) vault;
  }
  @Entity()
  class Audit extends Numbered {
    @Column() text: string;
  }
  const hash = async (text: string) => createHash('sha256').update(text).digest('hex');
  // #region extras
  @Serializer(() => Vault, {
    async beforeSave(vault, _context, { values: { password } }) {
      if (typeof password === 'string') vault.passwordHash = await hash(password);
    },
    needs: ['keys'],
    afterSave: (vault, { manager }, { values }) =>
      manager.insert(Audit, { text: `${values.label}: ${vault.keys.length} keys` }),
  })
  class VaultDto {
    @Field() @WriteOnly() @MinLength(8) password!: string;
    @Field() @WriteOnly() label!: string;
    @SlugRelated('name', { owned: true }) keys!: string[];
  }
  // #endregion
  const app = useApp({
    entities: [Vault, Key, Audit],
    controllers: [resource('vaults', VaultDto)],
  });

  it('reach the hooks, and the one after saving sees the children', async () => {
    await app.show('extras-http', 'POST /vaults', {
      password: 'long enough',
      label: 'Setup',
      keys: ['a', 'b'],
    });
    await app.send('PATCH /vaults/1', { label: 'Check' });
    expect(await app.stored('vault', 'passwordHash')).toEqual([await hash('long enough')]);
    expect(await app.stored('audit', 'text')).toEqual(['Check: 2 keys', 'Setup: 2 keys']);
  });
});

describe('revisions and drafts', () => {
  @Entity()
  class Article extends Numbered {
    @Column() text: string;
  }
  @Entity()
  class Revision extends Numbered {
    @Column() articleId: number;
    @Column() text: string;
  }
  @Entity()
  class Draft extends Numbered {
    @Column() articleId: number;
    @Column() userId: number;
    @Column() text: string;
  }
  // #region revisions
  @Serializer(() => Article, {
    async beforeSave(article, { user, manager }, { previous }) {
      if (!previous) return;
      const edit = { articleId: article.id, text: article.text };
      if (user?.isStaff) return manager.insert(Revision, edit);
      await manager.insert(Draft, { ...edit, userId: user?.id });
      // What is written is what the row holds after the hook.
      article.text = previous.text;
    },
  })
  class ArticleDto {
    @Field() text!: string;
  }
  // #endregion
  const app = useApp({
    entities: [Article, Revision, Draft],
    controllers: [resource('articles', ArticleDto)],
  });

  it("stores staff's edit as a revision and anyone else's as a draft, in the one transaction", async () => {
    await app.seed(Article, { text: 'Published' });
    expect(
      await app.send('PATCH /articles/1', { text: 'A suggestion' }, { as: { id: 7 } }),
    ).toEqual(expect.objectContaining({ status: 200, body: { text: 'Published' } }));
    const edit = () =>
      app.send('PATCH /articles/1', { text: 'Edited' }, { as: { id: 1, isStaff: true } });
    app.onStatement = (statement) => {
      if (/^UPDATE .article/.test(statement)) throw new Error('injected');
    };
    expect((await app.unchanging(edit)).status).toBe(500);
    app.onStatement = undefined;
    await edit();
    expect([
      await app.stored('article', 'text'),
      await app.stored('revision', 'text'),
      await app.stored('draft', 'userId', 'text'),
    ]).toEqual([['Edited'], ['Edited'], [[7, 'A suggestion']]]);
  });
});

describe('a slug made by the server', () => {
  @Entity()
  class Post extends Numbered {
    @Column() title: string;
    @Column({ length: 100, unique: true }) slug: string;
  }
  // #region server-slug
  @Serializer(() => Post, {
    beforeSave(post) {
      post.slug ??= post.title.toLowerCase().replace(/\W+/g, '-');
    },
  })
  class PostDto {
    @Field() title!: string;
    @Field() @ReadOnly() slug!: string;
  }
  // #endregion
  const app = useApp({
    entities: [Post],
    controllers: [resource('posts', PostDto, { lookup: 'slug' })],
  });

  it('is set once, and names the row from then on', async () => {
    await app.show('server-slug-http', 'POST /posts', { title: 'Old Pond' });
    expect(await app.refused(() => app.send('POST /posts', { title: 'Old pond' }))).toEqual([
      'slug unique',
    ]);
    await app.send('PATCH /posts/old-pond', { title: 'New', slug: 'new' });
    expect(await app.stored('post', 'title', 'slug')).toEqual([['New', 'old-pond']]);
  });
});

describe('an action with no body', () => {
  @Serializer(() => Book)
  class BookDto {
    @PrimaryKeyRelated({ source: 'reviews.reader' }) @HiddenFor() fans!: number[];

    @Aggregate<Review>('exists', 'reviews', {
      filter: ({ user }) => ({ reader: { id: user?.id } }),
    })
    favourite!: boolean;
  }

  @Controller('books')
  class BooksController extends ResourceController<Book>(BookDto) {
    constructor(private readonly serializer: SerializerService) {
      super();
    }

    @Post(':id/favourite')
    async favourite(@Rows() rows: SerializerRows<Book>, @Req() { user }: { user: SerializerUser }) {
      const call = { user, partial: true, fields: { fans: { hidden: false } } };
      return this.serializer.update(BookDto, await rows.one(), { fans: { add: [user.id] } }, call);
    }
  }
  const logIn = (request, _response, next) => {
    request.user = { id: 1 };
    next();
  };
  const app = useApp({
    entities: SHOP,
    controllers: [BooksController],
    options: { user: undefined },
    configure: (nest) => nest.use(logIn),
  });

  it('writes a field that clients cannot', async () => {
    await app.seed(Reader, { name: 'alice' }, { name: 'bob' });
    await app.seed(Book, { title: 'Frogs' });
    expect(await app.send('POST /books/1/favourite')).toEqual(
      expect.objectContaining({ status: 201, body: { favourite: true } }),
    );
    await app.send('PATCH /books/1', { fans: [2] });
    expect(await app.stored('review', 'readerId')).toEqual([1]);
  });
});

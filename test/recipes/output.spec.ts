import { Injectable } from '@nestjs/common';
import { Transform } from 'class-transformer';
import { IsEmail } from 'class-validator';
import {
  Aggregate,
  Computed,
  Field,
  HiddenFor,
  Hyperlinked,
  Nested,
  ReadOnly,
  Serializer,
  SerializerService,
  SlugRelated,
} from 'nestjs-relational-serializer';
import { Column, DataSource, Entity, In, ManyToOne, OneToMany } from 'typeorm';
import { ADAPTERS, useApp } from '../support/app.js';
import { IS_MYSQL } from '../support/database.js';
import { Numbered, resource } from '../support/recipes.js';
import { Author, Book, Profile, Reader, SHOP, Tag } from '../support/shop.js';

describe('derived values', () => {
  @Entity()
  class Product extends Numbered {
    @Column() stock: number;
    @Column({ default: 'S' }) size: string;
    get sku() {
      return `${this.size}-${this.id}`;
    }
  }
  @Entity()
  class Translation extends Numbered {
    @Column() productId: number;
    @Column() language: string;
    @Column() name: string;
  }
  @Injectable()
  class Translations {
    constructor(private readonly dataSource: DataSource) {}
    async namesOf(products: Product[], language?: string) {
      const found = await this.dataSource.manager.findBy(Translation, {
        language,
        productId: In(products.map(({ id }) => id)),
      });
      return products.map(({ id }) => found.find(({ productId }) => productId === id)?.name);
    }
  }
  const SIZES: Record<string, string> = { S: 'Small', L: 'Large' };
  // #region derived
  @Serializer(() => Product)
  class ProductDto {
    @Computed<Product>(({ stock }) => (stock > 0 ? 'In stock' : 'Sold out')) availability!: string;
    @Field() sku!: string; // a getter of the entity
    @Computed<Product>(({ size }) => SIZES[size]) sizeLabel!: string;
    @Computed((_, { user }) => user?.id) viewerId!: number;

    @Computed<Product>((rows, { get, params }) => get(Translations).namesOf(rows, params.lang), {
      batch: true,
    })
    name!: string;
  }
  // #endregion
  const app = useApp({
    entities: [Product, Translation],
    providers: [Translations],
    controllers: [resource(':lang/products', ProductDto)],
  });

  it('come from the row, the user and one query for the whole page', async () => {
    await app.seed(Product, { stock: 3 }, { stock: 0, size: 'L' });
    await app.seed(
      Translation,
      { productId: 1, language: 'pt', name: 'Prancha' },
      { productId: 2, language: 'en', name: 'Wax' },
    );
    const statements = await app.statements(() =>
      app.show('derived-http', 'GET /pt/products', undefined, { as: { id: 7 } }),
    );
    expect(statements.filter((text) => text.includes('translation'))).toHaveLength(1);
  });
});

describe('sums and latest rows', () => {
  @Entity()
  class Album extends Numbered {
    @OneToMany(() => Vote, (vote) => vote.album) votes;
    @OneToMany(() => Post, (post) => post.album) posts;
  }
  @Entity()
  class Vote extends Numbered {
    @Column() value: number;
    @ManyToOne(() => Album, (album) => album.votes) album;
  }
  @Entity()
  class Post extends Numbered {
    @Column('date') postedOn: string;
    @ManyToOne(() => Album, (album) => album.posts) album;
  }
  @Serializer(() => Post)
  class PostDto {
    @Field() postedOn;
  }
  // #region sum-and-latest
  @Serializer(() => Album)
  class AlbumDto {
    @Aggregate('sum', 'votes.value') score!: number;

    @Nested(() => PostDto, { source: 'posts', single: true, orderBy: { postedOn: 'DESC' } })
    latestPost!: PostDto | null;
  }
  // #endregion
  const app = useApp({
    entities: [Album, Vote, Post],
    controllers: [resource('albums', AlbumDto)],
  });

  it('take one statement each, and give 0 and null for none', async () => {
    const [album] = await app.seed(Album, {}, {});
    await app.seed(Vote, { album, value: 4 }, { album, value: -1 });
    await app.seed(Post, { album, postedOn: '2027-03-02' }, { album, postedOn: '2027-03-01' });
    const { body } = await app.show('sum-and-latest-http', 'GET /albums');
    expect(body.results).toEqual([
      { score: 3, latestPost: { postedOn: '2027-03-02' } },
      { score: 0, latestPost: null },
    ]);
    expect(await app.statements(() => app.send('GET /albums'))).toHaveLength(IS_MYSQL ? 2 : 1);
  });
});

describe('only some related rows', () => {
  @Entity()
  class Zone extends Numbered {
    @OneToMany(() => Permission, (permission) => permission.zone) permissions;
    @OneToMany(() => Job, (job) => job.zone) jobs;
  }
  @Entity()
  class Permission extends Numbered {
    @Column() userId: number;
    @Column() level: string;
    @ManyToOne(() => Zone, (zone) => zone.permissions) zone;
  }
  @Entity()
  class Job extends Numbered {
    @Column() name: string;
    @Column() active: boolean;
    @ManyToOne(() => Zone, (zone) => zone.jobs) zone;
  }
  @Serializer(() => Permission)
  class PermissionDto {
    @Field() level;
  }
  // #region filtered
  @Serializer(() => Zone)
  class ZoneDto {
    @Nested(() => PermissionDto, {
      source: 'permissions',
      filter: ({ user }) => ({ userId: user?.id }),
      single: true,
    })
    myPermission!: PermissionDto | null;

    @SlugRelated<Job>('name', { filter: () => ({ active: true }) }) jobs!: string[];
  }
  // #endregion
  const app = useApp({
    entities: [Zone, Permission, Job],
    controllers: [resource('zones', ZoneDto)],
  });

  it("shows the user's own row as one object, and only active rows", async () => {
    const [zone] = await app.seed(Zone, {});
    await app.seed(
      Permission,
      { zone, userId: 1, level: 'admin' },
      { zone, userId: 2, level: 'read' },
    );
    await app.seed(
      Job,
      { zone, name: 'water', active: true },
      { zone, name: 'mow', active: false },
    );
    await app.show('filtered-http', 'GET /zones/1', undefined, { as: { id: 2 } });
    expect((await app.send('GET /zones/1')).body).toEqual({ myPermission: null, jobs: ['water'] });
  });
});

describe('a related value as a flat field', () => {
  @Entity()
  class Manor extends Numbered {
    @OneToMany(() => Image, (image) => image.manor) images;
  }
  @Entity()
  class Image extends Numbered {
    @Column() fileName: string;
    @ManyToOne(() => Manor, (manor) => manor.images) manor;
  }
  // #region flat
  @Serializer(() => Reader)
  class ReaderDto {
    @Field() name!: string;
    @Field({ source: 'profile.phone' }) phone!: string | null;
  }

  @Serializer(() => Manor)
  class ManorDto {
    @Field({ source: 'images.fileName', single: true }) picture!: string | null;
  }
  // #endregion
  const app = useApp({
    entities: [...SHOP, Manor, Image],
    controllers: [resource('readers', ReaderDto)],
  });

  it('is null with no row, and is written through a one-to-one', async () => {
    await app.seed(Reader, { name: 'alice' });
    const { body } = await app.send('GET /readers/1');
    expect([body.phone, await app.writes(() => app.send('PUT /readers/1', body))]).toEqual([
      null,
      [],
    ]);
    await app.show('flat-http', 'PATCH /readers/1', { phone: '555 0100' });
    await app.send('PATCH /readers/1', { phone: '555 0199' });
    await app.send('POST /readers', { name: 'bob', phone: '555 0111' });
    expect(await app.stored('profile', 'readerId', 'phone')).toEqual([
      [1, '555 0199'],
      [2, '555 0111'],
    ]);
    expect(await app.refused(() => app.send('PATCH /readers/1', { phone: null }))).toEqual([
      'phone null',
    ]);
    expect(await app.db.count(Profile)).toBe(2);
  });

  it('is the first of a list', async () => {
    const manors = await app.seed(Manor, {}, {});
    await app.seed(
      Image,
      { manor: manors[0], fileName: 'front.jpg' },
      { manor: manors[0], fileName: 'back.jpg' },
    );
    expect(await app.serializer.render(ManorDto, manors)).toEqual([
      { picture: 'front.jpg' },
      { picture: null },
    ]);
  });
});

describe('another shape than the columns have', () => {
  @Entity()
  class Chart extends Numbered {
    @Column('simple-json', { nullable: true }) settings;
    @Column() rangeStart: number;
    @Column() rangeEnd: number;
  }
  // #region reshape
  class RangeDto {
    @Field({ source: 'rangeStart' }) start!: number;
    @Field({ source: 'rangeEnd' }) end!: number;
  }

  @Serializer(() => Chart)
  class ChartDto {
    @Field({ source: 'settings.colour' }) colour!: string;
    @Nested(() => RangeDto, { source: '.' }) range!: RangeDto;
  }
  // #endregion
  const app = useApp({ entities: [Chart], controllers: [resource('charts', ChartDto)] });

  it('reads and writes JSON keys and grouped columns, and keeps the rest', async () => {
    await app.seed(Chart, { settings: { colour: 'red', grid: true }, rangeStart: 0, rangeEnd: 10 });
    await app.show('reshape-http', 'PATCH /charts/1', { colour: 'teal', range: { end: 20 } });
    expect(await app.db.find(Chart)).toEqual([
      { id: 1, settings: { colour: 'teal', grid: true }, rangeStart: 0, rangeEnd: 20 },
    ]);
    expect(await app.refused(() => app.send('POST /charts', { colour: 5 }))).toEqual([
      'colour invalid',
      'range.start required',
      'range.end required',
    ]);
    expect((await app.send('POST /charts', { range: { start: 1, end: 2 } })).body).toEqual({
      colour: null,
      range: { start: 1, end: 2 },
    });
  });

  it('holds a JSON column to a DTO of its own', async () => {
    class SettingsDto {
      @Field() colour!: string;
      @Field() @HiddenFor() grid!: boolean;
    }
    @Serializer(() => Chart)
    class Dto {
      @Nested(() => SettingsDto) settings;
    }
    const [chart] = await app.seed(Chart, {
      settings: { colour: 'red', grid: true },
      rangeStart: 0,
      rangeEnd: 0,
    });
    const saved = await app.serializer.update(Dto, chart, { settings: { colour: 'teal' } });
    expect([saved.settings, await app.serializer.render(Dto, saved)]).toEqual([
      { colour: 'teal', grid: true },
      { settings: { colour: 'teal' } },
    ]);
    expect(
      await app.refused(() => app.serializer.update(Dto, chart, { settings: { grid: false } })),
    ).toEqual(['settings.colour required', 'settings.grid unknown_field']);
    expect(await app.refused(() => app.serializer.update(Dto, chart, { settings: null }))).toEqual([
      'settings protected',
    ]);
  });
});

describe('an override with a fallback', () => {
  @Entity()
  class Episode extends Numbered {
    @Column() feedTitle: string;
    @Column({ type: 'varchar', nullable: true }) titleOverride;
  }
  @Serializer(() => Episode)
  class EpisodeDto {
    @Field({ source: 'titleOverride' })
    @Transform(({ value, obj }) => value ?? obj.feedTitle, { toPlainOnly: true })
    title!: string;
  }
  const app = useApp({ entities: [Episode], controllers: [resource('episodes', EpisodeDto)] });

  it('reads either, writes only the override, and does not freeze the fallback into it', async () => {
    await app.seed(Episode, { feedTitle: 'Episode 1' });
    expect(await app.writes(() => app.send('PUT /episodes/1', { title: 'Episode 1' }))).toEqual([]);
    await app.send('PATCH /episodes/1', { title: 'Pilot' });
    expect(await app.stored('episode', 'feedTitle', 'titleOverride')).toEqual([
      ['Episode 1', 'Pilot'],
    ]);
    expect(await app.send('PATCH /episodes/1', { title: null })).toEqual(
      expect.objectContaining({ status: 200, body: { title: 'Episode 1' } }),
    );
  });
});

describe('URLs', () => {
  // #region urls
  @Serializer(() => Book)
  class BookDto {
    @Hyperlinked('/books/:id') url!: string;
    @Hyperlinked('/authors/:authorId', { params: { authorId: 'id' } }) author!: string;
    @Hyperlinked('/tags/:name') tags!: string[];
  }
  // #endregion
  const setup = {
    entities: SHOP,
    controllers: [resource('books', BookDto)],
    configure: (nest) => nest.setGlobalPrefix('api'),
  };
  const app = useApp(setup);
  const behindProxy = useApp({ ...setup, options: { baseUrl: 'https://example.com/shop/' } });
  beforeEach(async () => {
    for (const each of [app, behindProxy]) {
      await each.seed(Author, { name: 'Basho' });
      await each.seed(Tag, { name: 'rain/snow' });
      await each.seed(Book, { title: 'Frogs' }, { title: 'Moons' });
    }
  });

  it('are read and written under the global prefix, with values escaped', async () => {
    await app.show('urls-http', 'PATCH /api/books/1', {
      author: '/api/authors/1',
      tags: ['/api/tags/rain%2Fsnow'],
    });
    await app.send('PATCH /api/books/2', { author: `${app.origin}/api/authors/1/` });
    expect([await app.stored('book', 'authorId'), await app.stored('book_tag', 'bookId')]).toEqual([
      [1, 1],
      [1],
    ]);
    for (const author of [
      '/authors/1',
      '/api/books/1',
      'https://example.org/api/authors/1',
      '/api/authors/%',
      '/api/authors/x',
      1,
    ]) {
      expect(await app.refused(() => app.send('PATCH /api/books/1', { author }))).toEqual([
        'author invalid',
      ]);
    }
  });

  it('are absolute once the module has a baseUrl', async () => {
    const author = 'https://example.com/shop/api/authors/1';
    expect((await behindProxy.send('PATCH /api/books/1', { author })).body).toMatchObject({
      url: 'https://example.com/shop/api/books/1',
      author,
    });
    expect((await behindProxy.send('GET /api/books?limit=1')).body.next).toBe(
      'https://example.com/shop/api/books?limit=1&offset=1',
    );
  });
});

describe.each(ADAPTERS)('fewer fields or more, on %s', (adapter) => {
  @Entity()
  class Review extends Numbered {
    @ManyToOne(() => Reader) owner;
    @ManyToOne(() => Reader) author;
  }
  @Serializer(() => Reader)
  class ReaderDto {
    @Field() id!: number;
    @Field() name!: string;
    @Field() active!: boolean;
    @Field() @HiddenFor() password!: string;
  }
  // #region fewer-fields
  @Serializer(() => Review)
  class ReviewDto {
    @Field() id!: number;
    @Nested(() => ReaderDto, { pick: ['id', 'name'] }) @ReadOnly() owner!: ReaderDto;
    @Nested(() => ReaderDto, { pkOnly: true }) author!: ReaderDto;
  }
  // #endregion
  const app = useApp({
    adapter,
    entities: [...SHOP.filter(({ name }) => /Reader|Profile/.test(name)), Review],
    controllers: [resource('reviews', ReviewDto)],
  });

  it('lets the client narrow and expand, but never reach a hidden field', async () => {
    const [owner, author] = await app.seed(Reader, { name: 'alice' }, { name: 'bob' });
    await app.seed(Review, { owner, author });
    expect((await app.send('GET /reviews/1')).body).toEqual({
      id: 1,
      owner: { id: 1, name: 'alice' },
      author: 2,
    });
    await app.show('fewer-fields-http', 'GET /reviews/1?fields=id,owner.name,author&expand=author');
    for (const path of ['owner.active', 'author.password', 'author.nothing']) {
      expect(await app.refused(() => app.send(`GET /reviews/1?fields=${path}`))).toEqual([
        'fields unknown_field',
      ]);
    }
  });
});

describe('checking output', () => {
  @Serializer()
  class ContactDto {
    @Field() name!: string;
    @Field() @IsEmail() email!: string;
  }

  const payloadFor = (serializer: SerializerService, contact: object) =>
    serializer.render(ContactDto, contact, { checkOutput: true });
  const app = useApp({});

  it("refuses a null in a required field, and whatever else breaks the DTO's rules", async () => {
    const contact = { name: 'alice', email: 'alice@example.com' };
    expect(await payloadFor(app.serializer, { ...contact, secret: 1 })).toEqual(contact);
    expect(await app.refused(() => payloadFor(app.serializer, { name: null, email: 'x' }))).toEqual(
      ['name null', 'email isEmail'],
    );
  });
});

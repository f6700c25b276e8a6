// Apart from the guide's other examples, whose DTOs of the same entity have no scope.
import { Controller, Get, Param, ParseIntPipe, Patch, Post } from '@nestjs/common';
import { InjectRepository } from '@nestjs/typeorm';
import {
  Action,
  Aggregate,
  Field,
  FromContext,
  HiddenFor,
  Input,
  Nested,
  ReadOnly,
  Rows,
  Serializer,
  SerializerInput,
  SerializerRows,
  UseSerializer,
} from 'nestjs-relational-serializer';
import { Repository } from 'typeorm';
import { useApp } from '../support/app.js';
import { expectBlock } from '../support/docs.js';
import { resource } from '../support/recipes.js';
import { AuthorDto } from '../support/shop-dtos.js';
import { Author, Book, SHOP } from '../support/shop.js';

describe('a scope', () => {
  // #region guide-scope
  @Serializer(() => Book, { scope: ({ user }) => (user?.isStaff ? {} : { draft: false }) })
  class BookDto {
    @Field() id!: number;
    @Field() title!: string;
  }

  @Serializer(() => Author)
  class AuthorDto {
    @Nested(() => BookDto) books!: BookDto[];
    @Aggregate('count', 'books', { serializer: () => BookDto }) bookCount!: number;
  }
  // #endregion
  const app = useApp({
    entities: SHOP,
    controllers: [resource('authors', AuthorDto)],
  });

  it('hides rows from reads and from writes', async () => {
    const [author] = await app.seed(Author, { name: 'Basho' });
    await app.seed(Book, { title: 'Frogs', author }, { title: 'Moons', author, draft: true });
    await app.show('guide-scope-http', 'GET /authors/1');
    expect(await app.send('PATCH /authors/1', { books: [] })).toEqual(
      expect.objectContaining({ status: 200, body: { books: [], bookCount: 0 } }),
    );
    expect(await app.stored('book', 'title', 'authorId')).toEqual([
      ['Frogs', null],
      ['Moons', 1],
    ]);
  });
});

describe('actions and context', () => {
  // #region guide-context
  @Serializer(() => Book, { scope: ({ user }) => (user?.isStaff ? {} : { draft: false }) })
  class BookDto {
    @Field() title!: string;
    @Field() @ReadOnly('update') isbn!: string | null;
    @Field() @HiddenFor(({ user }) => !user) price!: string | null;
    @Nested(() => AuthorDto) @HiddenFor('list') author!: AuthorDto;
    @Field() @FromContext(({ action }) => action !== 'publish', 'publish') draft!: boolean;
  }
  // #endregion
  // #region guide-controller
  @Controller('books')
  @UseSerializer(BookDto)
  class BooksController {
    constructor(@InjectRepository(Book) private readonly books: Repository<Book>) {}

    @Get()
    list(@Rows({ search: ['title'] }) rows: SerializerRows<Book>) {
      return rows.page();
    }

    @Get(':id')
    retrieve(@Param('id', ParseIntPipe) id: number) {
      return this.books.findOneBy({ id }); // no `relations`: what the DTO shows is loaded
    }

    @Post()
    create(@Input() input: SerializerInput<Book>) {
      return input.create();
    }

    @Patch(':id/publish')
    @Action('publish')
    async publish(@Param('id', ParseIntPipe) id: number, @Input() input: SerializerInput<Book>) {
      return input.update(await this.books.findOneBy({ id }));
    }
  }
  // #endregion
  const app = useApp({
    entities: SHOP,
    controllers: [BooksController],
    options: { actions: ['publish'] },
  });

  it('decide what each user sees and writes', async () => {
    const staff = { as: { id: 1, isStaff: true } };
    await app.send('POST /books', { title: 'Frogs', price: 12 }, staff);
    expect((await app.send('GET /books/1')).status).toBe(404);
    expect((await app.send('PATCH /books/1/publish', {}, staff)).body).toMatchObject({
      draft: false,
      price: '12.00',
    });
    await app.show('guide-context-http', 'GET /books?search=frog');
  });

  it('are explained', () => {
    const text = app.serializer.explain(BookDto, { action: 'update' });
    expectBlock('guide-explain-text', 'text', text);
  });
});

import { Controller, type INestApplication } from '@nestjs/common';
import { ApiProperty, DocumentBuilder, SwaggerModule } from '@nestjs/swagger';
import { Transform } from 'class-transformer';
import { IsOptional, IsString, Min, MinLength } from 'class-validator';
import {
  Aggregate,
  Computed,
  Field,
  Nested,
  ResourceController,
  Serializer,
  SerializerService,
  SlugRelated,
} from 'nestjs-relational-serializer';
import { createSerializerDocument } from 'nestjs-relational-serializer/openapi';
import { DataSource } from 'typeorm';
import { useApp } from '../support/app.js';
import { resource } from '../support/recipes.js';
import { AuthorDto, ReaderDto } from '../support/shop-dtos.js';
import { Author, Book, Chapter, Reader, Review, SHOP, Tag } from '../support/shop.js';

describe('fields', () => {
  // #region guide-fields
  @Serializer(() => Book)
  class BookDto {
    @Field() id!: number;
    @Field() title!: string;
    @Field({ source: 'isbn' }) code!: string | null;
    @Field() @Min(0) price!: number;
    @Computed<Book>((book) => book.title.toLowerCase()) slug!: string;
    @Aggregate('count', 'reviews') reviewCount!: number;
  }
  // #endregion
  const app = useApp({ entities: SHOP, controllers: [resource('books', BookDto)] });

  it('are written and read', async () => {
    await app.show('guide-fields-http', 'POST /books', {
      title: 'Frogs',
      code: '978-0',
      price: '12.50',
    });
    expect(await app.stored('book', 'isbn')).toEqual(['978-0']);
  });

  it('report their mistakes together', async () => {
    await app.refused(() =>
      app.show('guide-errors-http', 'POST /books', { price: -1, colour: 'green' }),
    );
  });
});

describe('relations', () => {
  // #region guide-relations
  @Serializer(() => Book)
  class BookDto {
    @Nested(() => AuthorDto) author!: AuthorDto;
    @SlugRelated<Tag>('name', { create: true }) tags!: string[];
    @Nested(() => ReaderDto, { source: 'reviews.reader' }) reviewers!: ReaderDto[];
  }
  // #endregion
  const app = useApp({ entities: SHOP, controllers: [resource('books', BookDto)] });

  it('are written as references and read as objects', async () => {
    await app.seed(Author, { name: 'Basho' });
    const [reader] = await app.seed(Reader, { name: 'alice' }, { name: 'bob' });
    const [book] = await app.seed(Book, { title: 'Frogs' });
    await app.seed(Review, { book, reader });
    await app.show('guide-relations-http', 'PATCH /books/1', {
      author: 1,
      tags: ['poetry'],
      reviewers: { add: [2] },
    });
    expect(await app.stored('review', 'readerId')).toEqual([1, 2]);
  });
});

describe('nested writes', () => {
  // #region guide-nested
  @Serializer(() => Chapter)
  class ChapterDto {
    @Field() id!: number;
    @Field() position!: number;
    @Field() title!: string;
  }

  @Serializer(() => Book, {
    needs: ['chapters'],
    validate: (book) =>
      book.draft || book.chapters.length > 0 ? undefined : { chapters: 'needs at least one' },
  })
  class BookDto {
    @Nested(() => ChapterDto, { owned: true, orderBy: { position: 'ASC' } })
    chapters!: ChapterDto[];
  }
  // #endregion
  // #region guide-transaction
  const emptyBoth = (dataSource: DataSource, serializer: SerializerService, books: Book[]) =>
    dataSource.transaction(async (manager) => {
      for (const book of books)
        await serializer.update(BookDto, book, { chapters: [] }, { manager });
    });
  // #endregion
  const app = useApp({ entities: SHOP, controllers: [resource('books', BookDto)] });

  it('update, add and drop rows together', async () => {
    const books = await app.seed(Book, { title: 'Frogs', draft: true }, { title: 'Moons' });
    await app.seed(
      Chapter,
      ...['Spring', 'Winter'].map((title, index) => ({
        book: books[0],
        position: index + 1,
        title,
      })),
    );
    await app.show('guide-nested-http', 'PATCH /books/1', {
      chapters: [
        { id: 1, position: 2 },
        { position: 1, title: 'Preface' },
      ],
    });
    await app.show('guide-nested-add-http', 'PATCH /books/1', {
      chapters: { add: [{ position: 3, title: 'Autumn' }], remove: [3] },
    });
    await app.seed(Chapter, { book: books[1], position: 1 });
    await app.refused(() => app.show('guide-hook-http', 'PATCH /books/2', { chapters: [] }));
    expect(await app.refused(() => emptyBoth(app.dataSource, app.serializer, books))).toEqual([
      'chapters invalid',
    ]);
  });
});

describe('resources and their document', () => {
  @Serializer(() => Book)
  class BookDto {
    @Field() id!: number;
    @Field() @ApiProperty({ description: 'As printed on the cover.' }) title!: string;
    @Nested(() => AuthorDto) author!: AuthorDto;
  }
  // #region guide-resource
  @Controller('books')
  class BooksController extends ResourceController<Book>(BookDto, {
    filters: ['author', 'author.name'],
    ordering: ['title'],
    search: ['title'],
    allow: ({ action, user }) => action === 'list' || action === 'retrieve' || user?.isStaff,
  }) {}
  // #endregion
  // #region guide-openapi
  function setUpDocs(app: INestApplication) {
    const config = new DocumentBuilder().setTitle('Bookshop').build();
    // In place of SwaggerModule.createDocument, with the same arguments.
    SwaggerModule.setup('docs', app, createSerializerDocument(app, config));
  }
  // #endregion
  const app = useApp({ entities: SHOP, controllers: [BooksController], configure: setUpDocs });

  it('pages, filters and guards', async () => {
    const [author] = await app.seed(Author, { name: 'Basho' });
    await app.seed(
      Book,
      { title: 'Frogs', author },
      { title: 'Moons', author },
      { title: 'Other' },
    );
    await app.show('guide-resource-http', 'GET /books?author.name=Basho&ordering=-title&limit=1');
    expect((await app.send('DELETE /books/1')).status).toBe(403);
  });

  it('describes requests and responses apart', async () => {
    const { BookDto: response, CreateBookDto: request } = (await app.send('GET /docs-json')).body
      .components.schemas;
    expect(request).toEqual({
      type: 'object',
      required: ['title'],
      properties: {
        title: { type: 'string', maxLength: 50, description: 'As printed on the cover.' },
        author: expect.objectContaining({ type: 'integer', nullable: true }),
      },
    });
    expect(response.properties.author.anyOf[0]).toEqual({ $ref: '#/components/schemas/AuthorDto' });
  });
});

describe('adoption', () => {
  // #region guide-adoption
  @Serializer(() => Book) // the only new line
  class CreateBookDto {
    @Transform(({ value }) => value.trim()) @IsString() @MinLength(2) title!: string;
    @IsOptional() @IsString() isbn?: string;
  }
  // #endregion
  const app = useApp({ entities: SHOP });

  it('keeps the rules of an existing DTO', async () => {
    expect(await app.refused(() => app.serializer.create(CreateBookDto, { title: ' x ' }))).toEqual(
      ['title minLength'],
    );
    await app.serializer.create(CreateBookDto, { title: ' Frogs ' });
    expect(await app.stored('book', 'title')).toEqual(['Frogs']);
  });
});

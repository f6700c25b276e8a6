// Compiled by types.spec.ts and never run. An unused @ts-expect-error is itself an error.
import { applyDecorators } from '@nestjs/common';
import { decoratorsFor, type SerializerService, type Shown } from 'nestjs-relational-serializer';
import type { Relation } from 'typeorm';
import { typeOf } from './type-of.js';

class Author {
  id: number;
  name: string;
  books: Book[];
}
class Tag {
  id: number;
  name: string;
}
class Chapter {
  id: number;
  title: string;
  position: number;
  words: number;
  book: Relation<Book>;
}
class Book {
  id: number;
  title: string;
  isbn: string | null;
  price: string;
  status: 'draft' | 'out';
  created: Date;
  cover: Buffer;
  keywords: string[];
  settings: { theme: string };
  extra: any;
  author: Relation<Author>;
  editor?: Author | null;
  tags: Tag[];
  chapters: Promise<Chapter[]>;
  get label() {
    return `${this.title} by ${this.author.name}`;
  }
  isOut() {
    return this.status === 'out';
  }
}
class AuthorDto {
  id: number;
  name: string;
}
class ChapterDto {
  title: string;
}
class SettingsDto {
  theme: string;
}

// #region types-decorators
const { Serializer, Field, Nested, SlugRelated, Computed, Aggregate, HiddenFor, WriteOnly } =
  decoratorsFor<Book>();

@Serializer(() => Book)
class BookDto {
  @Field() title: string;
  @Field() created: Date;
  @Field({ source: 'author.name' }) by: string;
  @Field({ type: Number }) @HiddenFor((_, book) => book.status === 'draft') price?: number;
  @SlugRelated('name', { create: true }) tags: string[];
  @Nested(() => ChapterDto, { owned: true, orderBy: { position: 'ASC' } }) chapters: ChapterDto[];
  @Computed((book) => book.tags.length > 0, { needs: ['tags'] }) isTagged: boolean;
  @Aggregate('sum', 'chapters.words') words: number;
  @WriteOnly() note: string;
}
// #endregion

const { PrimaryKeyRelated, Hyperlinked, Upload, ReadOnly, FromContext } = decoratorsFor<Book>();
const codec = { parse: String, show: Number };
const Shared = () => applyDecorators(Field(), ReadOnly());

@Serializer(() => Book, { needs: ['author.books'], allow: (_, book) => typeOf(book).is<Book>() })
export class Fitting {
  @Shared() id: number;
  @Field({ byAction: { update: { required: false } } }) title: 'a' | 'b';
  @Field() isbn?: string;
  @Field() status: string;
  @Field() created: string;
  @Field() cover: string;
  @Field() keywords: string[];
  @Field() extra: number[];
  @Field({ needs: ['author'] }) label: string;
  @Field() isOut: boolean;
  @Field({ codec }) price: number;
  @Field({ source: 'settings.theme' }) theme: string;
  @Field({ source: 'extra.any.key' }) anyKey: string;
  @Field({ source: 'author.books.author.books.tags.name' }) far: string[];
  @Field({ source: 'chapters.title', single: true }) opening: string | null;
  @Field({ source: 'title' }) private hidden: string;
  @Nested(() => SettingsDto) settings: SettingsDto;
  @Nested(() => ChapterDto, { source: '.' }) group: ChapterDto;
  @Nested(() => AuthorDto, { pick: ['name'] }) author: Pick<AuthorDto, 'name'>;
  @Nested(() => AuthorDto, { pkOnly: true }) editor: number | null;
  @Nested(() => Fitting, { source: 'author.books', depth: 1 }) siblings: Fitting[];
  @Nested(() => ChapterDto, { owned: true, position: 'position' }) chapters: ChapterDto[];
  @Nested(() => ChapterDto, { source: 'chapters', single: true }) first: ChapterDto | null;
  @SlugRelated('name', { source: 'editor', scope: ({ user }) => ({ id: user?.id }) }) by: string;
  @PrimaryKeyRelated({ create: (key) => ({ name: String(key) }) }) tags: number[];
  @Hyperlinked('/books/:id') url: string;
  @Hyperlinked('/authors/:key', { source: 'author', params: { key: 'id' } }) link: string;
  @Computed(async (book) => typeOf(book).is<Book>()) one: boolean;
  @Computed((books) => books.map((book) => book.id), { batch: true }) many: number;
  @Aggregate('count', 'tags', { filter: () => ({ name: 'new' }) }) tagCount: number;
  @Aggregate('exists', 'author.books') hasBooks: boolean;
  @Aggregate('max', 'chapters.words', { filter: () => ({ position: 1 }) }) most: number | null;
  @Upload({ source: 'title', maxBytes: 1, store: (file) => file.filename }) file: string;
  @ReadOnly('update', { needs: ['author', 'chapters.book'] }, (_, book) => book.author.id)
  a: string;
  @FromContext(({ user }) => user, (_, book) => typeOf(book).is<Book>()) b: string;
}

// @ts-expect-error "author"
@Serializer(() => Book, { needs: ['autor'] })
export class WrongNames {
  // @ts-expect-error The entity has no property 'titel'
  @Field() titel: string;
  // @ts-expect-error The entity has no property 'writer'
  @Nested(() => AuthorDto) writer: AuthorDto;
  // @ts-expect-error The entity has no property 'tagIds'
  @PrimaryKeyRelated() tagIds: number[];
  // @ts-expect-error The entity has no property 'photo'
  @Upload({ maxBytes: 1, store: () => '' }) photo: string;
  // @ts-expect-error "author.name"
  @Field({ source: 'author.nmae' }) a: string;
  // @ts-expect-error "author"
  @Field({ source: 'autor.name' }) b: string;
  // @ts-expect-error "title.length"
  @Field({ source: 'title.length' }) c: number;
  // @ts-expect-error "author"
  @Field({ needs: ['tags', 'autor'] }) label: string;
  // @ts-expect-error "title"
  @Computed(() => 1, { needs: ['title'] }) d: number;
  // @ts-expect-error "chapters.book"
  @HiddenFor({ needs: ['chapters.bok'] }) e: string;
  // @ts-expect-error "chapters.words"
  @Aggregate('sum', 'chapters.wrods') f: number;
  // @ts-expect-error "title"
  @Aggregate('count', 'title') g: number;
  // @ts-expect-error sum needs a path to a column of a relation
  @Aggregate('sum', 'chapters') h: number;
  // @ts-expect-error "name"
  @SlugRelated('nmae') tags: string[];
  // @ts-expect-error "name"
  @SlugRelated('title', { source: 'author' }) i: string;
  // @ts-expect-error "position"
  @Nested(() => ChapterDto, { position: 'postion' }) chapters: ChapterDto[];
  // @ts-expect-error 'nmae'
  @Nested(() => AuthorDto, { orderBy: { nmae: 'ASC' } }) author: AuthorDto;
  // @ts-expect-error nmae
  @PrimaryKeyRelated({ scope: () => ({ nmae: 'a' }) }) editor: number;
  // @ts-expect-error 'titel'
  @Computed((book) => book.titel) j: string;
  // @ts-expect-error 'titel'
  @ReadOnly((_, book) => book.titel) k: string;
  // @ts-expect-error 'requierd'
  @Field({ requierd: true }) title: string;
}

// @ts-expect-error 'Tag'
@Serializer(() => Tag)
export class WrongTypes {
  // @ts-expect-error 'title' is a column, not a relation
  @Nested(() => AuthorDto) title: AuthorDto;
  // @ts-expect-error 'author' is not a list
  @Nested(() => AuthorDto) author: AuthorDto[];
  // @ts-expect-error 'chapters' is a list
  @Nested(() => ChapterDto) chapters: ChapterDto;
  // @ts-expect-error The property's type is not the nested DTO
  @Nested(() => AuthorDto) editor: ChapterDto;
  // @ts-expect-error does not fit 'id', which is a number
  @Field() id: string;
  // @ts-expect-error does not fit 'price', which is a string
  @Field() price: number;
  // @ts-expect-error 'isbn' may be null
  @Field() isbn: string;
  // @ts-expect-error 'tags.name' is a list
  @Field({ source: 'tags.name' }) a: string;
  // @ts-expect-error does not fit 'name', which is a string
  @SlugRelated('name') tags: number[];
  // @ts-expect-error 'tags' is a list
  @PrimaryKeyRelated({ source: 'tags' }) b: number;
  // @ts-expect-error does not fit 'a URL'
  @Hyperlinked('/books/:id') url: number;
  // @ts-expect-error does not fit 'the result', which is a string
  @Computed((book) => book.title) c: number;
  // @ts-expect-error does not fit 'exists', which is a boolean
  @Aggregate('exists', 'tags') d: number;
  // @ts-expect-error 'avg' may be null
  @Aggregate('avg', 'chapters.words') e: number;
}

export async function use(serializer: SerializerService, book: Book, body: unknown) {
  const values = await serializer.validate<Book>(BookDto, body); // values.tags is Tag[] | undefined
  const json: Shown<BookDto, 'note'> = await serializer.render(BookDto, book); // json.title is string
  typeOf(values).is<Partial<Book>>();
  typeOf(await serializer.validate<Book[]>(BookDto, [body])).is<Partial<Book>[]>();
  typeOf(json.created).is<string>();
  typeOf(json.price).is<number | undefined>();
  typeOf(json.chapters[0].title).is<string>();
  const list: Shown<BookDto>[] = await serializer.render(BookDto, [book]);
  typeOf(list[0].tags).is<string[]>();
  const { title } = await serializer.render(BookDto, book);
  typeOf(title).is<string | undefined>();
  // @ts-expect-error 'note'
  void json.note;
  // @ts-expect-error 'by'
  void values.by;
  // @ts-expect-error is not assignable
  const other: { title: number } = await serializer.render(BookDto, book);
  return other;
}

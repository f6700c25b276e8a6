import {
  Aggregate,
  Field,
  Nested,
  PrimaryKeyRelated,
  Serializer,
  SlugRelated,
} from 'nestjs-relational-serializer';
import { Author, Book, Chapter, Cover, Note, Reader } from './shop.js';

@Serializer(() => Reader)
export class ReaderDto {
  @Field() id: number;
  @Field() name: string;
}

@Serializer(() => Cover)
export class CoverDto {
  @Field() id: number;
  @Field() colour: string;
}

@Serializer(() => Note)
export class NoteDto {
  @Field() id: number;
  @Field() text: string;
}

@Serializer(() => Chapter)
export class ChapterDto {
  @Field() id: number;
  @Field() position: number;
  @Field() title: string;
  @PrimaryKeyRelated() editor;
  @Nested(() => NoteDto, { owned: true }) notes;
}

@Serializer(() => Author)
export class AuthorDto {
  @Field() id: number;
  @Field() name: string;
}

/** A book with a field of every writable kind. */
@Serializer(() => Book)
export class BookDto {
  @Field() id: number;
  @Field() title: string;
  @Field() isbn;
  @Field() price;
  @Nested(() => AuthorDto) author;
  @Nested(() => CoverDto, { owned: true }) cover;
  @SlugRelated('name', { create: true, orderBy: { name: 'ASC' } }) tags;
  @Nested(() => ChapterDto, { owned: true }) chapters;
  @Nested(() => ReaderDto, { source: 'reviews.reader' }) reviewers;
  @Aggregate('count', 'reviews') reviewCount;
}

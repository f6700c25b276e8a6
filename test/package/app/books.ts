import { Controller, Module } from '@nestjs/common';
import { TypeOrmModule } from '@nestjs/typeorm';
import {
  Columns,
  Field,
  HiddenFor,
  Nested,
  ReadOnly,
  RelationalSerializerModule,
  ResourceController,
  Serializer,
  SlugRelated,
} from 'nestjs-relational-serializer';
import { database } from './database.js';
import { Author, Book, Chapter } from './entities.js';

@Serializer(() => Author)
export class AuthorDto {
  @Field() id!: number;
  @Field() name!: string;
}

@Serializer(() => Chapter)
export class ChapterDto {
  @Field() id!: number;
  @Field() title!: string;
}

// #region readme-dto
@Serializer(() => Book)
export class BookDto extends Columns(() => Book, ['id', 'title']) {
  @Nested(() => AuthorDto) author!: AuthorDto; // write an id, read the object
  @SlugRelated('name', { create: true }) tags!: string[]; // get or create
  @Nested(() => ChapterDto, { owned: true }) chapters!: ChapterDto[]; // saved with the book
  @Field() @ReadOnly('update') isbn!: string; // fixed once it is created
  @Field() @HiddenFor(({ user }) => !user) copiesSold!: number; // not for visitors
}

@Controller('books')
export class BooksController extends ResourceController(BookDto) {}
// #endregion

@Controller('authors')
export class AuthorsController extends ResourceController(AuthorDto) {}

// #region readme-module
@Module({
  imports: [TypeOrmModule.forRoot(database), RelationalSerializerModule.forRoot()],
  controllers: [AuthorsController, BooksController],
})
export class AppModule {}
// #endregion

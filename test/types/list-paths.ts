// Compiled by types.spec.ts and never run. An unused @ts-expect-error is itself an error.
import { ResourceController, Rows, type FieldPath } from 'nestjs-relational-serializer';

class Book {
  id!: number;
  title!: string;
}

class AuthorDto {
  name!: string;
  books!: BookDto[];
}

class BookDto {
  title!: string;
  createdAt!: Date;
  tags!: string[];
  author!: AuthorDto | null;
  describe() {}
}

export const paths: FieldPath<BookDto>[] = [
  'createdAt',
  'tags',
  'author',
  'author.books.author.name',
];
// @ts-expect-error A date has no fields.
export const inDate: FieldPath<BookDto> = 'createdAt.getTime';
// @ts-expect-error A method is no field.
export const method: FieldPath<BookDto> = 'describe';

ResourceController<Book, never, BookDto>(BookDto, {
  filters: ['author.name'],
  ordering: ['title'],
});
// @ts-expect-error The DTO has no such field.
ResourceController<Book, never, BookDto>(BookDto, { filters: ['titel'] });
// @ts-expect-error The nested DTO has no such field.
ResourceController<Book, never, BookDto>(BookDto, { ordering: ['author.nmae'] });
Rows<Book, BookDto>({ search: ['id'] });
// @ts-expect-error Neither the DTO nor the entity has it.
Rows<Book, BookDto>({ search: ['isbn'] });
// @ts-expect-error A filter's condition is on the entity.
Rows<Book>({ filters: { mine: { type: Boolean, where: () => ({ id: 'one' }) } } });

// Without the DTO's type, any text compiles.
ResourceController<Book>(BookDto, { filters: ['anything'] as string[] });
Rows({ filters: { ids: { type: ['integer'], where: (ids: number[]) => ({ id: ids[0] }) } } });

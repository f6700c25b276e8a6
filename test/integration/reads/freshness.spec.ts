import { Controller, UseInterceptors } from '@nestjs/common';
import {
  Input,
  ResourceController,
  Rows,
  type SerializerInput,
  type SerializerRows,
} from 'nestjs-relational-serializer';
import { concatMap } from 'rxjs';
import { useApp } from '../../support/app.js';
import { Book, Chapter, SHOP } from '../../support/shop.js';
import { BookDto } from '../../support/shop-dtos.js';

async function addingChapter<Result>(result: Result) {
  await app.db.insert(Chapter, { position: 9, book: { id: 1 } });
  return result;
}

@Controller('overridden')
class Overridden extends ResourceController<Book>(BookDto) {
  override async retrieve(@Rows() rows: SerializerRows<Book>) {
    return addingChapter(await super.retrieve(rows));
  }
  override async update(@Input() input: SerializerInput<Book>, @Rows() rows: SerializerRows<Book>) {
    return addingChapter(await super.update(input, rows));
  }
}

@Controller('intercepted')
@UseInterceptors({ intercept: (_, next) => next.handle().pipe(concatMap(addingChapter)) })
class Intercepted extends ResourceController(BookDto) {}

@Controller('writing')
class Writing extends ResourceController(BookDto, { allow: () => addingChapter(true) }) {}

@Controller('answering')
class Answering extends ResourceController(BookDto, { allow: async () => true }) {}

const app = useApp({ entities: SHOP, controllers: [Overridden, Intercepted, Writing, Answering] });

beforeEach(() => app.serializer.create(BookDto, { title: 'old', chapters: [{ position: 1 }] }));

it.each([
  'GET /overridden/1',
  'PATCH /overridden/1',
  'GET /intercepted/1',
  'PATCH /intercepted/1',
  'GET /writing/1',
])("shows what the app's code stores before the response to %s", async (line) => {
  const { body } = await app.send(line, line.startsWith('PATCH') ? { title: 'new' } : undefined);
  expect(body.chapters.map(({ position }) => position)).toEqual([1, 9]);
});

it('takes one statement with an async `allow` that awaits nothing', async () => {
  expect(await app.statements(() => app.send('GET /answering/1'))).toHaveLength(1);
});

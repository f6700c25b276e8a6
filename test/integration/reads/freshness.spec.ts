import { setImmediate } from 'node:timers/promises';
import { Controller } from '@nestjs/common';
import {
  Input,
  ResourceController,
  Rows,
  type SerializerInput,
  type SerializerRows,
} from 'nestjs-relational-serializer';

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

@Controller('answering')
class Answering extends ResourceController(BookDto, { allow: () => setImmediate(true) }) {}

const app = useApp({ entities: SHOP, controllers: [Overridden, Answering] });

beforeEach(() => app.serializer.create(BookDto, { title: 'old', chapters: [{ position: 1 }] }));

it.each(['GET /overridden/1', 'PATCH /overridden/1'])(
  "shows what the app's code stores before the response to %s",
  async (line) => {
    const { body } = await app.send(line, line.startsWith('PATCH') ? { title: 'new' } : undefined);
    expect(body.chapters.map(({ position }) => position)).toEqual([1, 9]);
  },
);

it('takes one statement with an `allow` that awaits something', async () => {
  expect(await app.statements(() => app.send('GET /answering/1'))).toHaveLength(1);
});

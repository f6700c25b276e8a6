import { Controller } from '@nestjs/common';
import {
  Field,
  ResourceController,
  Serializer,
  Upload,
  type RelationalSerializerOptions,
  type SerializerChange,
  type SerializerFile,
} from 'nestjs-relational-serializer';
import { Column, DeleteDateColumn, Entity } from 'typeorm';
import { range, TestApp } from '../support/app.js';
import { expectBlock } from '../support/docs.js';
import { multipart } from '../support/http.js';
import { Numbered, resource } from '../support/recipes.js';

@Entity('book')
class Book extends Numbered {
  @Column() title: string;
  @DeleteDateColumn() deletedAt: Date;
}

@Entity('poster')
class Poster extends Numbered {
  @Column() image: string;
}

@Entity()
class AuditEntry extends Numbered {
  @Column({ type: 'int', nullable: true }) userId?: number;
  @Column() action: string;
  @Column('json') changes: SerializerChange[];
}

@Entity('outbox')
class Outbox extends Numbered {
  @Column() topic: string;
  @Column('simple-json') payload: object;
}

class Relay {
  wakes = 0;
  wake() {
    this.wakes++;
  }
}

class Bucket {
  names = new Set<string>();
  put({ buffer }: SerializerFile) {
    this.names.add(String(buffer));
    return String(buffer);
  }
  delete(name: string) {
    this.names.delete(name);
  }
}

@Serializer(() => Book)
class BookDto {
  @Field() id: number;
  @Field() title: string;
}

// #region changes-controller
@Controller('books')
class BooksController extends ResourceController(BookDto, {
  dryRun: true,
  bulk: ['create', 'update', 'destroy'],
  trash: true,
}) {}
// #endregion

// #region file-clean-up
@Serializer(() => Poster)
class PosterDto {
  @Upload({
    maxBytes: 1e6,
    store: (file, { get }) => get(Bucket).put(file),
    discard: (name, { get }) => get(Bucket).delete(name), // the write was rolled back
    remove: (name, { get }) => get(Bucket).delete(name), // the file was replaced, or its row is gone
  })
  image!: string;
}
// #endregion

let app: TestApp;

async function start(options: RelationalSerializerOptions) {
  const controllers = [BooksController, resource('posters', PosterDto)];
  app = new TestApp();
  await app.start({
    entities: [Book, Poster, AuditEntry, Outbox],
    controllers,
    providers: [Relay, Bucket],
    options,
  });
  await app.seed(Book, { title: 'Frogs' }, { title: 'Moons' });
}

afterEach(() => app.stop());

it('keeps an audit log', async () => {
  // #region audit-log
  const options: RelationalSerializerOptions = {
    onChange: (changes, { manager, user, action }) =>
      manager.insert(AuditEntry, { userId: user?.id, action, changes }),
  };
  // #endregion
  await start(options);
  await app.send('PATCH /books/1', { title: 'Ponds' }, { as: { id: 7 } });
  const [{ userId, changes }] = await app.db.find(AuditEntry);
  expect(userId).toBe(7);
  const members = Object.entries(changes[0]).map(
    ([key, value]) =>
      `  "${key}": ${JSON.stringify(value, null, 1)
        .replace(/\s+/g, ' ')
        .replace(/\[ (.*) \]/, '[$1]')}`,
  );
  expectBlock('audit-log-change', 'json', `{\n${members.join(',\n')}\n}`);

  const books = range(700).map((n) => ({ title: `Volume ${n} of a series with a long name` }));
  expect((await app.send('POST /books', books)).status).toBe(201);
  const [, bulk] = await app.db.find(AuditEntry, { order: { id: 'ASC' } });
  expect(bulk.changes).toHaveLength(700);
});

it('fills an outbox', async () => {
  // #region outbox
  const options: RelationalSerializerOptions = {
    async onChange(changes, { manager, afterCommit, get }) {
      const messages = changes.map(({ entity, kind, key }) => ({
        topic: `${entity}.${kind}`,
        payload: key,
      }));
      await manager.insert(Outbox, messages);
      afterCommit(() => get(Relay).wake());
    },
  };
  // #endregion
  await start(options);
  await app.show('bulk-update', 'PATCH /books', [
    { id: 2, title: 'Suns' },
    { id: 1, title: 'Ponds' },
  ]);
  await app.send('DELETE /books?id=1');
  expect([await app.stored('outbox', 'topic'), app.nest.get(Relay).wakes]).toEqual([
    ['Book.delete', 'Book.update', 'Book.update'],
    2,
  ]);
});

it('cleans up files', async () => {
  await start({});
  const form = (content: string) => multipart([['image', new File([content], 'poster.png')]]);
  const { names } = app.nest.get(Bucket);
  await app.send('POST /posters', form('first'));
  await app.send('PATCH /posters/1', form('second'));
  expect([...names]).toEqual(['second']);
  await app.send('DELETE /posters/1');
  expect([...names]).toEqual([]);
});

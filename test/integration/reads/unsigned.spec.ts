import { Controller } from '@nestjs/common';
import {
  Aggregate,
  Computed,
  Field,
  HiddenFor,
  Nested,
  ResourceController,
  Serializer,
} from 'nestjs-relational-serializer';
import {
  Column,
  Entity,
  ManyToOne,
  OneToMany,
  PrimaryColumn,
  PrimaryGeneratedColumn,
  ViewColumn,
  ViewEntity,
} from 'typeorm';
import { useApp } from '../../support/app.js';
import { IS_MYSQL } from '../../support/database.js';

const unsigned = IS_MYSQL;

@Entity()
class Shelf {
  @PrimaryGeneratedColumn({ type: 'int', unsigned }) id: number;
  @Column({ type: 'int', unsigned }) width: number;
  @Column({ type: 'smallint', unsigned }) open: number;
  @Column() full: boolean;
  @Column() undeclared: number;
  @Column({ default: 'code' }) code: string;
  @ManyToOne(() => Shelf, (shelf) => shelf.below) above;
  @OneToMany(() => Shelf, (shelf) => shelf.above) below;
}

@ViewEntity({ expression: 'SELECT id, width FROM shelf' })
class Width {
  @PrimaryColumn() id: number;
  @ViewColumn() width;
}

@Serializer(() => Width)
class WidthDto {
  @Field() width;
}

@Serializer(() => Shelf)
class PlainDto {
  @Field() id;
  @Field() full;
  @Field() undeclared;
  @Computed((shelf) => shelf.width + 1) wider;
  @Field() @HiddenFor((_, shelf: any) => !shelf.open) code;
}

@Serializer(() => Shelf)
class ShelfDto extends PlainDto {
  @Nested(() => PlainDto) below;
  @Aggregate('max', 'below.width') widest;
}

@Controller('shelves')
class Shelves extends ResourceController(ShelfDto, {
  only: ['list'],
  ordering: ['undeclared'],
  paging: { style: 'cursor' },
}) {}

const app = useApp({ entities: [Shelf, Width], controllers: [Shelves] });

beforeEach(async () => {
  // A migration may make a column unsigned, and the entity not say so.
  if (unsigned)
    await app.db.query(
      'ALTER TABLE shelf MODIFY undeclared int unsigned, MODIFY `full` tinyint(1) unsigned',
    );
  const shelf = { width: 2, open: 0, full: false };
  await app.seed(
    Shelf,
    { ...shelf, id: 1, undeclared: 9 },
    { ...shelf, id: 2, undeclared: 10, above: { id: 1 } },
  );
});

it('gives unsigned integers as numbers in lists, nested rows and callbacks', async () => {
  const second = { id: 2, full: false, undeclared: 10, wider: 3 };
  const { body } = await app.send('GET /shelves?ordering=undeclared&limit=1');
  expect(body.results).toEqual([{ ...second, id: 1, undeclared: 9, below: [second], widest: 2 }]);
  const { results } = (await app.send(`GET ${body.next}`)).body;
  expect(results).toEqual([{ ...second, below: [], widest: null }]);
});

it('gives the columns of a view as `find` does', async () => {
  const { results } = await app.serializer.page(WidthDto);
  expect(results).toEqual(await app.db.find(Width, { order: { id: 'ASC' } }));
});

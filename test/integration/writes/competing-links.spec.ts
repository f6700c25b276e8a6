import { Field, Nested, PrimaryKeyRelated, Serializer } from 'nestjs-relational-serializer';
import {
  Column,
  Entity,
  JoinColumn,
  ManyToOne,
  OneToMany,
  OneToOne,
  PrimaryGeneratedColumn,
  Unique,
} from 'typeorm';
import { useApp } from '../../support/app.js';
import { everyRow } from '../../support/dtos.js';
import { CoverDto } from '../../support/shop-dtos.js';
import { Author, Book, Cover, SHOP, Tag } from '../../support/shop.js';

@Entity()
class Flow {
  @PrimaryGeneratedColumn() id: number;
  @OneToMany(() => Step, (step) => step.flow) steps;
}
@Entity()
@Unique(['flow', 'position'])
class Step {
  @PrimaryGeneratedColumn() id: number;
  @Column() position: number;
  @ManyToOne(() => Flow, (flow) => flow.steps, { nullable: false }) flow;
  @ManyToOne(() => Step) previous;
  @OneToOne(() => Cover) @JoinColumn() cover;
}

const app = useApp({ entities: [...SHOP, Flow, Step] });
const patch = (dto, body, call = {}) =>
  app.serializer.update(dto, { id: 1 }, body, { partial: true, ...call });

describe('children that point at each other', () => {
  @Serializer(() => Step)
  class StepDto {
    @Field() id;
    @Field() position;
    @PrimaryKeyRelated() previous;
    @Nested(() => CoverDto, { owned: true }) cover;
  }
  @Serializer(() => Flow)
  class Dto {
    @Nested(() => StepDto, { owned: true }) steps;
  }
  beforeEach(() => app.serializer.create(Dto, { steps: [{ position: 1 }, { position: 2 }] }));

  it('let go of a dropped sibling and take its unique value', async () => {
    await patch(Dto, { steps: [1, { id: 2, previous: 1 }] });
    await patch(Dto, { steps: [{ id: 2, position: 1, previous: null }] });
    expect(await app.stored('step', 'id', 'position', 'previousId')).toEqual([[2, 1, null]]);
  });

  it('hand a unique value to a new row while waiting for another', async () => {
    await patch(Dto, {
      steps: { add: [{ id: 1, position: 3, cover: { colour: 'red' } }, { position: 1 }] },
    });
    expect(await app.stored('step', 'position', 'coverId')).toEqual([
      [1, null],
      [2, null],
      [3, 1],
    ]);
  });

  it('may not link a sibling that the same body drops', async () => {
    expect(await app.refused(() => patch(Dto, { steps: [{ id: 2, previous: 1 }] }))).toEqual([
      'steps protected',
    ]);
  });
});

it('detaches a row from one relation while linking it through another', async () => {
  @Serializer(() => Author)
  class Dto {
    @PrimaryKeyRelated() mentor;
    @PrimaryKeyRelated() pupils;
  }
  await app.seed(Author, { name: 'a' }, { name: 'b', mentor: { id: 1 } });
  await patch(Dto, { mentor: 2, pupils: [] });
  expect(await app.stored('author', 'id', 'mentorId')).toEqual([
    [1, 2],
    [2, null],
  ]);
});

it('keeps a shared row that others refer to, even through a relation that its own DTO writes', async () => {
  @Serializer(() => Tag)
  class TagDto {
    @Field() id;
    @PrimaryKeyRelated({ serializer: 'unscoped' }) books;
  }
  @Serializer(() => Author)
  class AuthorDto {
    @Nested(() => Dto, { owned: true, pick: ['id'] }) books;
  }
  @Serializer(() => Book, { scope: everyRow })
  class Dto {
    @Field() id;
    @Nested(() => TagDto, { owned: true, onOmit: 'delete' }) tags;
    @Nested(() => AuthorDto, { owned: true, onOmit: 'delete' }) author;
  }
  const shared = {
    tags: await app.seed(Tag, { name: 't' }),
    author: (await app.seed(Author, { name: 'a' }))[0],
  };
  await app.seed(Book, { title: 'A', ...shared }, { title: 'B', ...shared });
  await patch(Dto, { tags: [], author: null });
  expect([
    await app.stored('book', 'id', 'authorId'),
    await app.stored('book_tag', 'bookId'),
  ]).toEqual([
    [
      [1, null],
      [2, 1],
    ],
    [2],
  ]);
});

describe('a one-to-one', () => {
  @Serializer(() => Book, { scope: () => ({ draft: false }) })
  class Dto {
    @PrimaryKeyRelated({ reassign: true }) cover;
    @Field({ source: 'cover.colour' }) colour;
  }
  beforeEach(async () => {
    const covers = await app.seed(Cover, { colour: 'own' }, { colour: 'free' }, { colour: 'held' });
    await app.seed(
      Book,
      { title: 'A', cover: covers[0] },
      { title: 'B', cover: covers[2], draft: true },
    );
  });

  it('is not relinked and edited through a flat field at once', async () => {
    expect(await app.refused(() => patch(Dto, { cover: 2, colour: 'red' }))).toEqual([
      'colour invalid',
    ]);
    await patch(Dto, { cover: 2, colour: 'own' });
    expect(await app.serializer.render(Dto, { id: 1 })).toEqual({ cover: 2, colour: 'free' });
  });

  it('is not taken from a row out of scope, even with reassign', async () => {
    expect(await app.refused(() => patch(Dto, { cover: 3 }))).toEqual(['cover protected']);
  });
});

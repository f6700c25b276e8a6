import { Transform } from 'class-transformer';
import {
  Computed,
  Field,
  HiddenFor,
  Nested,
  ReadOnly,
  Serializer,
  SlugRelated,
} from 'nestjs-relational-serializer';
import {
  Column,
  Entity,
  ManyToOne,
  OneToMany,
  PrimaryColumn,
  PrimaryGeneratedColumn,
} from 'typeorm';
import { range, useApp } from '../../support/app.js';
import { everyRow } from '../../support/dtos.js';
import { Author, Book, Chapter, Profile, Reader, Review, SHOP, Tag } from '../../support/shop.js';

@Entity()
class Box {
  @PrimaryGeneratedColumn() id: number;
  @Column('simple-json', { nullable: true }) lines;
  @OneToMany(() => Label, (label) => label.box) labels;
}
@Entity()
class Label {
  @PrimaryColumn({ length: 10 }) code: string;
  @Column({ default: '' }) text: string;
  @ManyToOne(() => Box, (box) => box.labels) box;
}

const app = useApp({ entities: [...SHOP, Box, Label] });
const patch = (dto, body) => app.serializer.update(dto, { id: 1 }, body, { partial: true });

/** Sends a row's response back as a full update, which must write nothing, and gives the response. */
async function echo(dto) {
  const json = await app.serializer.render<any>(dto, { id: 1 });
  expect(await app.writes(() => app.serializer.update(dto, { id: 1 }, json))).toEqual([]);
  return json;
}

beforeEach(async () => {
  await app.seed(Author, { name: 'a' });
  await app.seed(Reader, { name: 'x' }, { name: 'y' }, { name: 'gone', active: false });
  await app.seed(
    Book,
    { title: 'Same', author: { id: 1 }, price: 5 },
    { title: 'Same', author: { id: 1 } },
  );
});

describe('owned rows', () => {
  it('that hide their id and a field', async () => {
    @Serializer(() => Chapter)
    class ChapterDto {
      @Field() @HiddenFor(({ user }) => !user) id;
      @Field() position;
      @Field() @HiddenFor(({ user }) => !user) title;
    }
    @Serializer(() => Book)
    class Dto {
      @Nested(() => ChapterDto, { owned: true, lookup: 'position' }) chapters;
    }
    await app.fill(Chapter, 5000, (position) => ({ book: { id: 1 }, position, title: 'secret' }));
    const { chapters } = await echo(Dto);
    expect(await app.writes(() => patch(Dto, { chapters: chapters.reverse() }))).toEqual([]);
  });

  it('that differ only in a reference, or whose reference is hidden', async () => {
    @Serializer(() => Reader, { scope: () => ({ active: true }) })
    class ReaderDto {
      @Field() id;
    }
    @Serializer(() => Review)
    class ReviewDto {
      @Field() stars;
      @Nested(() => ReaderDto) reader;
    }
    @Serializer(() => Book)
    class Dto {
      @Nested(() => ReviewDto, { owned: true }) reviews;
    }
    @Serializer(() => Book)
    class ByReader {
      @Nested(() => ReviewDto, { owned: true, lookup: 'reader' }) reviews;
    }
    await app.seed(
      Review,
      { book: { id: 1 }, reader: { id: 1 } },
      { book: { id: 1 }, reader: { id: 3 } },
    );
    await patch(Dto, { reviews: { add: [{ stars: 3, reader: 2 }] } });
    expect(await echo(Dto)).toEqual(await echo(ByReader));
    expect(await app.stored('review', 'id', 'readerId')).toEqual([
      [1, 1],
      [2, 3],
      [3, 2],
    ]);
    await patch(Dto, { reviews: { remove: [{ stars: 3, reader: { id: 2 } }] } });
    expect(await app.stored('review', 'readerId')).toEqual([1, 3]);
  });

  it('whose lookup is null', async () => {
    @Serializer(() => Book)
    class BookDto {
      @Field() isbn;
      @Field() title;
    }
    @Serializer(() => Author)
    class Dto {
      @Nested(() => BookDto, { owned: true, lookup: 'isbn' }) books;
    }
    expect((await echo(Dto)).books).toHaveLength(2);
  });

  it('whose key is stored decomposed', async () => {
    @Serializer(() => Label)
    class LabelDto {
      @Field() code;
      @Field() text;
    }
    @Serializer(() => Box)
    class Dto {
      @Nested(() => LabelDto, { owned: true }) labels;
    }
    const [box] = await app.seed(Box, {});
    await app.seed(Label, { box, code: 'e\u0301' });
    await echo(Dto);
    await patch(Dto, { labels: [{ code: 'e\u0301', text: 'new' }] });
    expect(await app.stored('label', 'code', 'text')).toEqual([['e\u0301', 'new']]);
  });
});

describe('references', () => {
  it('whose slugs are null or the same', async () => {
    @Serializer(() => Author)
    class Dto {
      @SlugRelated('isbn') books;
    }
    @Serializer(() => Author)
    class ByTitle {
      @SlugRelated('title') books;
    }
    @Serializer(() => Chapter)
    class ToOne {
      @SlugRelated('isbn') book;
    }
    await app.seed(Chapter, { book: { id: 1 }, position: 1 });
    expect([await echo(Dto), await echo(ByTitle), await echo(ToOne)]).toEqual([
      { books: [null, null] },
      { books: ['Same', 'Same'] },
      { book: null },
    ]);
  });

  it('that show nothing but a derived value', async () => {
    @Serializer(() => Tag)
    class TagDto {
      @Computed((tag) => `#${tag.name}`) label;
    }
    @Serializer(() => Book)
    class Dto {
      @Nested(() => TagDto) tags;
    }
    await app.seed(Tag, { name: 'a' }, { name: 'b' });
    await patch(Dto, { tags: range(2) });
    await echo(Dto);
    await patch(Dto, { tags: [{ label: '#b' }] });
    expect(await app.stored('book_tag', 'tagId')).toEqual([2]);
  });
});

it('a flat field that has no row, or is masked', async () => {
  @Serializer(() => Reader, { scope: everyRow })
  class Dto {
    @Field({ source: 'profile.phone' })
    @Transform(({ value }) => value && `***${value.slice(-2)}`, { toPlainOnly: true })
    phone;
  }
  expect(await echo(Dto)).toEqual({ phone: null });
  await app.seed(Profile, { reader: { id: 1 }, phone: '123456' });
  expect(await echo(Dto)).toEqual({ phone: '***56' });
});

it('a JSON list with derived, missing, read-only and hidden keys', async () => {
  class LineDto {
    @Field() name: string;
    @Field({ required: false, nullable: true }) note: string;
    @Field() @ReadOnly() paid: boolean;
    @Computed(({ name }) => name.length) length: number;
  }
  @Serializer(() => Box)
  class Dto {
    @Nested(() => LineDto) lines: LineDto[];
  }
  const lines = [
    { name: 'a', paid: true, secret: 1 },
    { name: 'a', paid: false, secret: 2 },
    { name: 'b', paid: true, secret: 3 },
  ];
  await app.seed(Box, { lines });
  const json = await echo(Dto);
  await patch(Dto, { lines: [{ name: 'b' }, json.lines[1]] });
  await patch(Dto, { lines: [{ name: 'b' }, json.lines[1], { name: 'c', paid: true }] });
  expect((await app.db.findOneByOrFail(Box, { id: 1 })).lines).toEqual([
    lines[2],
    lines[1],
    { name: 'c' },
  ]);
});

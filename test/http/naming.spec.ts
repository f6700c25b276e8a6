import { Controller } from '@nestjs/common';
import { OmitType, PartialType, PickType } from '@nestjs/mapped-types';
import { ApiProperty, DocumentBuilder } from '@nestjs/swagger';
import { Expose } from 'class-transformer';
import { MinLength } from 'class-validator';
import {
  Columns,
  Field,
  HiddenFor,
  Nested,
  ResourceController,
  Serializer,
  SlugRelated,
  WriteOnly,
} from 'nestjs-relational-serializer';
import { createSerializerDocument } from 'nestjs-relational-serializer/openapi';
import {
  ChildEntity,
  Column,
  Entity,
  ManyToOne,
  OneToMany,
  PrimaryGeneratedColumn,
  TableInheritance,
} from 'typeorm';
import { useApp } from '../support/app.js';
import { dtoOf, everyRow } from '../support/dtos.js';
import { multipart } from '../support/http.js';

@Entity()
class Writer {
  @PrimaryGeneratedColumn() writerId: number;
  @Column({ length: 30, unique: true }) penName: string;
}

@Entity()
class Novel {
  @PrimaryGeneratedColumn() id: number;
  @Column({ length: 40, unique: true }) fullTitle: string;
  @Column({ type: 'decimal', precision: 6, scale: 2, default: 0 }) listPrice: number;
  @Column({ default: '' }) coverURLPath: string;
  @Column({ default: '' }) legacyCode: string;
  @Column({ default: 'secret' }) innerNote: string;
  @Column({ type: 'simple-json', nullable: true }) rawData: any;
  @Column({ type: 'simple-json', nullable: true }) printSetup: any;
  @ManyToOne(() => Writer) mainWriter;
  @ManyToOne(() => Writer) ghostWriter;
  @OneToMany(() => Part, (part) => part.novel) allParts;
}

@Entity()
@TableInheritance({ column: { type: 'varchar', name: 'partKind' } })
class Part {
  @PrimaryGeneratedColumn() id: number;
  @Column() pageCount: number;
  @ManyToOne(() => Novel, (novel) => novel.allParts) novel;
}

@ChildEntity('map')
class MapPart extends Part {
  @Column({ type: 'integer', nullable: true }) mapScale: number;
}

@Serializer(() => Writer)
class WriterDto extends Columns(() => Writer, ['writerId', 'penName']) {
  @MinLength(2) declare penName: string; // adds a rule, and keeps the field
}

@Serializer(() => Part, { variants: () => [MapPartDto] })
class PartDto extends Columns(() => Part, ['id', 'pageCount']) {}

@Serializer(() => MapPart)
class MapPartDto extends PartDto {
  @Field() mapScale: number;
}

class SetupDto {
  @Field() paperSize: string;
}

@Serializer(() => Novel, {
  validate: (novel) => (novel.fullTitle === 'Taboo' ? { fullTitle: 'is taboo' } : undefined),
})
class NovelDto extends Columns(
  () => Novel,
  ['id', 'fullTitle', 'listPrice', 'coverURLPath', 'legacyCode', 'rawData'],
) {
  @MinLength(2) @ApiProperty({ description: 'As printed.' }) declare fullTitle: string;
  @Expose({ name: 'oldCode' }) declare legacyCode: string;
  @Nested(() => SetupDto) printSetup: SetupDto;
  @Nested(() => WriterDto, { pkOnly: true }) mainWriter;
  @SlugRelated('penName') ghostWriter: string;
  @Nested(() => PartDto, { owned: true, omit: ['id'], onOmit: 'keep' }) allParts;
}

const listing = {
  filters: ['listPrice', 'mainWriter.penName', 'rawData.someKey', 'allParts.partKind', 'oldCode'],
  ordering: ['listPrice'],
  search: ['fullTitle'],
  defaultOrdering: '-fullTitle',
};

@Controller('novels')
class Novels extends ResourceController(NovelDto, {
  ...listing,
  export: true,
  summary: { totalPrice: { fn: 'sum', of: 'listPrice' } },
}) {}

@Controller('admin/writers')
class AdminWriters extends ResourceController(WriterDto, {
  convention: 'json-server',
  filters: ['penName'],
}) {}

const entities = [Writer, Novel, Part, MapPart];
const app = useApp({
  entities,
  controllers: [Novels, AdminWriters],
  options: { naming: 'snake_case' },
});

const DUNE = {
  full_title: 'Dune',
  list_price: 9.5,
  cover_url_path: '/d',
  oldCode: 'D1',
  raw_data: { someKey: 'kept' },
  print_setup: { paper_size: 'A5' },
  main_writer: 1,
  ghost_writer: 'Bo',
  all_parts: [{ part_kind: 'map', page_count: 2, map_scale: 5 }],
};
const get = async (url: string) => (await app.send(`GET ${url}`)).body;
const titles = async (query: string) =>
  (await get(`/novels?${query}`)).results.map((row) => row.full_title);

beforeEach(async () => {
  await app.seed(Writer, { penName: 'Al' }, { penName: 'Bo' });
  await app.send('POST /novels', DUNE);
  await app.send('POST /novels', {
    full_title: 'Emma',
    list_price: 3,
    main_writer: { writer_id: 2 },
    ghost_writer: { pen_name: 'Al' },
  });
});

describe('naming', () => {
  it('names bodies and responses at every depth, and stores by property', async () => {
    expect(await get('/novels/1')).toEqual({ id: 1, ...DUNE });
    expect(await get('/novels/2')).toMatchObject({ main_writer: 2, ghost_writer: 'Al' });
    expect(await app.db.findOneBy(Novel, { id: 1 })).toMatchObject({
      rawData: { someKey: 'kept' },
      printSetup: { paperSize: 'A5' },
    });
    const form = multipart([['print_setup[paper_size]', 'A4']]);
    expect((await app.send('PATCH /novels/1', form)).body.print_setup).toEqual({
      paper_size: 'A4',
    });
  });

  it('names the paths and messages of issues, and takes no other spelling', async () => {
    const post = (body) => app.refused(() => app.send('POST /novels', body));
    expect(await post({ fullTitle: 'x', all_parts: [{ part_kind: 'map' }, {}] })).toEqual(
      expect.arrayContaining([
        'fullTitle unknown_field',
        'full_title required',
        'all_parts.0.page_count required',
        'all_parts.1.part_kind required',
      ]),
    );
    expect(await post({ full_title: 'Dune' })).toEqual(['full_title unique']);
    expect(await post({ full_title: 'Taboo' })).toEqual(['full_title invalid']);
    expect((await app.send('POST /novels', { full_title: 'x' })).body.issues[0].message).toMatch(
      /^full_title must/,
    );
  });

  it('names query parameters and exports, while options name properties', async () => {
    expect(await titles('')).toEqual(['Emma', 'Dune']);
    expect(await titles('ordering=-list_price')).toEqual(['Dune', 'Emma']);
    for (const query of [
      'list_price__gte=5',
      'main_writer.pen_name=Al',
      'raw_data.someKey=kept',
      'all_parts.part_kind=map',
      'oldCode=D1',
      'search=un',
    ])
      expect([query, await titles(query)]).toEqual([query, ['Dune']]);
    expect(await get('/novels/1?fields=main_writer.pen_name&expand=main_writer')).toEqual({
      main_writer: { pen_name: 'Al' },
    });
    expect((await get('/novels?listPrice=3&ordering=listPrice')).message).toEqual([
      'listPrice: is not a parameter of this list',
      'ordering: expected one of: list_price',
    ]);
    expect((await app.send('GET /novels?fields=fullTitle')).status).toBe(400);
    expect(await get('/novels/summary?list_price__lt=5')).toEqual({ totalPrice: 3 });
    expect(await get('/novels/export.csv?fields=full_title,print_setup')).toContain(
      'full_title,print_setup.paper_size\r\n',
    );
    expect(
      await get('/admin/writers?writer_id=1&writer_id=2&pen_name_ne=x&_sort=writer_id&_order=desc'),
    ).toEqual([
      { writer_id: 2, pen_name: 'Bo' },
      { writer_id: 1, pen_name: 'Al' },
    ]);
    const call = {
      select: ['fullTitle', 'mainWriter.penName'],
      expand: ['mainWriter'],
      fields: { fullTitle: { source: 'innerNote' } },
    };
    expect(await app.serializer.render(NovelDto, { id: 1 }, call)).toEqual({
      full_title: 'secret',
      main_writer: { pen_name: 'Al' },
    });
  });

  it('names OpenAPI and explain()', () => {
    const document: any = createSerializerDocument(app.nest, new DocumentBuilder().build());
    const { NovelDto: shown, CreateNovelDto: taken } = document.components.schemas;
    expect(Object.keys(shown.properties).sort()).toEqual(['id', ...Object.keys(DUNE)].sort());
    expect(taken.required).toEqual(['full_title']);
    expect(taken.properties.full_title).toMatchObject({
      minLength: 2,
      maxLength: 40,
      description: 'As printed.',
    });
    const parameters = JSON.stringify(document.paths['/novels'].get.parameters);
    expect(parameters).toContain('"main_writer.pen_name"');
    expect(parameters).not.toMatch(/listPrice|fullTitle|mainWriter/);
    expect(app.serializer.explain(NovelDto)).toMatch(/^print_setup.paper_size /m);
  });

  it('refuses two fields of one name', async () => {
    const Clashing = dtoOf(Novel, {
      fullTitle: Field(),
      full_title: Field({ source: 'innerNote' }),
    });
    await expect(app.serializer.render(Clashing, [])).rejects.toThrow(
      'both it and "fullTitle" as "full_title"',
    );
  });

  describe('as a function', () => {
    const other = useApp({
      entities,
      options: { naming: (name) => (name === 'innerNote' ? 'a.b' : name.toUpperCase()) },
    });

    it('is asked for each property, and held to names that a query can spell', async () => {
      const writer = await other.serializer.create(WriterDto, { PENNAME: 'Cy' });
      expect(await other.serializer.render(WriterDto, writer)).toEqual({
        WRITERID: 1,
        PENNAME: 'Cy',
      });
      await expect(
        other.serializer.render(dtoOf(Novel, { innerNote: Field() }), []),
      ).rejects.toThrow('turns it into "a.b"');
    });
  });
});

describe('Columns', () => {
  const Base = Columns(() => Novel, ['id', 'fullTitle', 'listPrice', 'innerNote']);

  it('lets a subclass declare a column again, and keeps fields and rules through mapped types', async () => {
    @Serializer(() => Novel, { scope: () => ({ id: 1 }) })
    class Own extends Base {
      @HiddenFor() declare innerNote: string;
      @Field({ type: 'decimal' }) declare listPrice: any;
    }
    class Picked extends PickType(Own, ['id', 'innerNote', 'listPrice']) {}
    @Serializer(() => Novel, { scope: everyRow })
    class Loose extends PartialType(OmitType(Base, ['innerNote'])) {}
    const rows = [{ id: 1 }, { id: 2 }];
    expect(await app.serializer.render(Own, rows)).toEqual([
      { id: 1, full_title: 'Dune', list_price: '9.50' },
    ]);
    expect(await app.serializer.render(Picked, rows)).toEqual([{ id: 1, list_price: '9.50' }]);
    expect(await app.serializer.render(Loose, rows[1])).toEqual({
      id: 2,
      full_title: 'Emma',
      list_price: 3,
    });
    expect(await app.serializer.validate(Loose, {})).toEqual({});
  });

  it('refuses a name that is no column, another entity, and a missing list', async () => {
    @Serializer(() => Novel)
    class Wrong extends Columns(() => Novel, ['titel', 'mainWriter', 'pasword'] as any) {
      @WriteOnly() pasword;
    }
    @Serializer(() => Part)
    class Foreign extends Base {}
    await expect(app.serializer.render(Wrong, [])).rejects.toThrow(
      /Wrong.titel: Novel has no column "titel"[^]*Wrong.mainWriter: .* is an object[^]*Wrong.pasword: Novel has no column/,
    );
    await expect(app.serializer.render(Foreign, [])).rejects.toThrow(
      'a column of Novel, not of Part',
    );
    expect(() => (Columns as any)(() => Novel)).toThrow('a list of names');
  });
});

import { Controller, SetMetadata, UseGuards } from '@nestjs/common';
import {
  Field,
  FromContext,
  Nested,
  Policy,
  ReadOnly,
  ResourceController,
  Serializer,
  SlugRelated,
  WriteOnly,
} from 'nestjs-relational-serializer';
import {
  Check,
  Column,
  Entity,
  JoinColumn,
  JoinTable,
  ManyToMany,
  ManyToOne,
  OneToMany,
  OneToOne,
  Unique,
  VersionColumn,
} from 'typeorm';
import { ADAPTERS, range, TestApp, useApp } from '../support/app.js';
import { IS_MYSQL, IS_POSTGRES } from '../support/database.js';
import { dtoOf } from '../support/dtos.js';
import { brief, multipart } from '../support/http.js';
import { Numbered, resource } from '../support/recipes.js';

@Entity()
class Region extends Numbered {
  @Column() name: string;
}

@Entity()
class Address extends Numbered {
  @Column() city: string;
  @Column({ default: '' }) zip: string;
}

const ofOrg = ({ user }: any) => ({ orgId: user?.orgId });

@Entity()
@Unique(['orgId', 'code'])
@Check('credit < 5000')
@Policy({ scope: ofOrg, set: ofOrg })
class Customer extends Numbered {
  @Column({ default: 1 }) orgId: number;
  @Column({ length: 20 }) code: string;
  @Column({ length: 60 }) fullName: string;
  @Column('decimal', { precision: 9, scale: 3, default: 0 }) credit: string;
  @Column('date', { nullable: true }) since;
  @Column(IS_POSTGRES ? 'timestamptz' : 'datetime', { nullable: true }) seen;
  @Column({ default: false }) vip: boolean;
  @Column({ default: 'new' }) grade: string;
  @Column({ default: '' }) pin: string;
  @Column({ default: 0 }) editorId: number;
  @Column('simple-json', { nullable: true }) prefs;
  @VersionColumn({ default: 1 }) version: number;
  @ManyToOne(() => Region) region;
  @OneToOne(() => Address) @JoinColumn() address;
  @ManyToMany(() => Region) @JoinTable({ name: 'market' }) markets;
  @OneToMany(() => Phone, (phone) => phone.customer) phones;
}

@Entity()
class Phone extends Numbered {
  @Column() number: string;
  @ManyToOne(() => Customer, (customer) => customer.phones) customer;
}

const RegionDto = dtoOf(Region, { id: Field(), name: Field() });
const AddressDto = dtoOf(Address, { city: Field(), zip: Field() });
const PhoneDto = dtoOf(Phone, { id: Field(), number: Field() });

@Serializer(() => Customer, {
  allow: ({ action }, { fullName }) => action === 'create' || fullName !== 'Locked',
})
class CustomerDto {
  @Field() id;
  @Field() code;
  @Field() fullName;
  @Field() credit;
  @Field() since;
  @Field() seen;
  @Field() vip;
  @Field() @ReadOnly({ reject: true }) grade;
  @Field() @WriteOnly() pin;
  @Field() @FromContext(({ user }) => user?.id, 'create', 'update') editorId;
  @Field() prefs;
  @Field() version;
  @Nested(() => RegionDto) region;
  @Nested(() => AddressDto, { owned: true }) address;
  @SlugRelated('name') markets;
  @Nested(() => PhoneDto, { owned: true }) phones;
}

const ENTITIES = [Region, Address, Customer, Phone];
const as = { id: 7, orgId: 1 };

describe.each(ADAPTERS)('an import on %s', (adapter) => {
  const app = useApp({
    adapter,
    entities: ENTITIES,
    controllers: [
      resource('customers', CustomerDto, {
        export: true,
        import: { by: 'code' },
        allow: ({ action, user }) => user?.id !== 9 || action === 'list',
      }),
      resource('regions', RegionDto, { import: true }),
    ],
  });
  const send = (
    text: string | Buffer,
    type = 'text/csv',
    line = 'POST /customers/import',
    user: object = as,
  ) => app.send(line, Buffer.from(text), { as: user, headers: { 'content-type': type } });
  const issuesOf = async (...args: Parameters<typeof send>) => {
    const { status, body } = await app.unchanging(() => send(...args));
    return [
      status,
      ...body.issues.map((issue) => `${brief([issue])}${issue.line ? ` @${issue.line}` : ''}`),
    ];
  };
  const shown = async (id: number) =>
    (await app.send(`GET /customers/${id}`, undefined, { as })).body;
  // TypeORM creates no check there.
  beforeAll(async () => IS_MYSQL && app.db.query('ALTER TABLE customer ADD CHECK (credit < 5000)'));
  const counts = (created: number, updated: number, unchanged: number) => ({
    created,
    updated,
    unchanged,
  });
  beforeEach(async () => {
    const [north, south] = await app.seed(Region, { name: 'north' }, { name: '=south, "deep"' });
    const [address] = await app.seed(Address, { city: 'Oslo', zip: '0150' });
    await app.seed(
      Customer,
      {
        code: 'A',
        fullName: " '=1+1;\r\n-x ",
        credit: '-1.234',
        since: '2027-03-04',
        seen: new Date(1.8e12),
        grade: 'gold',
        pin: '1234',
        prefs: { a: [1, null] },
        region: south,
        address,
        markets: [north, south],
      },
      { code: '-B', fullName: '' },
      { code: 'C', fullName: 'Theirs', orgId: 2 },
      { code: 'L', fullName: 'Locked' },
    );
    await app.seed(Phone, { number: '+47 1', customer: 1 });
  });

  it.each([
    ['csv', 'text/csv'],
    ['ndjson', 'application/x-ndjson'],
  ])('changes nothing with an export as %s', async (format, type) => {
    const { bytes } = await app.send(`GET /customers/export.${format}`, undefined, { as });
    const form = multipart([['file', new File([new Uint8Array(bytes)], `all.${format}`)]]);
    await app.unchanging(async () => {
      expect((await send(bytes, type)).body).toEqual(counts(0, 0, 3));
      expect((await app.send('POST /customers/import', form, { as })).body).toEqual(
        counts(0, 0, 3),
      );
    });
  });

  it.each([
    ['text/csv', 'code,fullName\nA,Ann\nC,Cy\nL,Locked\n'],
    [
      'application/x-ndjson',
      '{"code":"A","fullName":"Ann"}\r\n\r\n{"code":"C","fullName":"Cy"}\n{"code":"L"}',
    ],
    [
      'application/json',
      '[{"code":"A","fullName":"Ann"},{"code":"C","fullName":"Cy"},{"code":"L"}]',
    ],
  ])('updates the rows in scope and creates the others, from %s', async (type, text) => {
    const dry = await app.unchanging(() => send(text, type, 'POST /customers/import?dryRun=true'));
    const { status, body } = await send(text, type);
    expect([status, body, dry.body]).toEqual([200, counts(1, 1, 1), body]);
    expect(await app.stored('customer', 'orgId', 'fullName', 'editorId')).toEqual([
      [1, '', 0],
      [1, 'Ann', 7],
      [1, 'Cy', 7],
      [1, 'Locked', 0],
      [2, 'Theirs', 0],
    ]);
  });

  it('writes dotted columns, lists and emptied cells', async () => {
    const header =
      'code,fullName,since,pin,region.id,region.name,address.city,address.zip,markets,phones\n';
    const edits =
      'A,,,,1,old,Bergen,0150,north,\n-B,,,99,,,Bodø,,"[""north""]","[{""number"":""2""}]"';
    expect((await send(header + edits)).body).toEqual(counts(0, 2, 0));
    expect(await shown(1)).toMatchObject({
      fullName: '',
      since: null,
      region: { name: 'north' },
      address: { city: 'Bergen', zip: '0150' },
      markets: ['north'],
      phones: [],
    });
    expect(await shown(2)).toMatchObject({
      address: { city: 'Bodø' },
      markets: ['north'],
      phones: [{ number: '2' }],
    });
    expect(await app.stored('customer', 'pin')).toEqual(['', '', '1234', '99']);
    await send(`${header}A,,,,,,,,,`);
    expect(await shown(1)).toMatchObject({ region: null, address: null, markets: [] });
  });

  it.each([
    'code,fullName,credit,since,seen,vip\nX,Ünal,1234.5,2027-03-14,2027-03-14T15:30:00Z,true\n',
    '\uFEFFCode;Full Name;CREDIT; since ;seen;vip\r\nX;Ünal;1.234,5;14.03.2027;14.03.2027 15:30;TRUE\r\n;;;;;\r\n',
    'Customers, March\n\ncode\tfull_name\tcredit\tsince\tseen\tvip\t\n\nX \t Ünal\t1 234,50\t3/14/2027\t3/14/2027 3:30 PM\tyes\t\n',
    'sep=,\rcode,fullName,credit,since,seen,vip\r"X","Ünal","1,234.5","14 Mar 2027","March 14, 2027 15:30 UTC",1',
    'code|fullName|credit|since|seen|vip\nX|Ünal|1234.5|2027/3/14 00:00:00|2027-03-14 16:30:00+01:00|1',
  ])('reads %j as the clean file', async (text) => {
    expect((await send(text)).body).toEqual(counts(1, 0, 0));
    expect(await shown(5)).toMatchObject({
      code: 'X',
      fullName: 'Ünal',
      credit: '1234.500',
      since: '2027-03-14',
      seen: '2027-03-14T15:30:00.000Z',
      vip: true,
    });
  });

  it('takes the spelling that a refusal of two meanings suggests, and no time zone', async () => {
    await send('code;fullName;credit\nX;x;1.2340');
    expect(await shown(5)).toMatchObject({ credit: '1.234' });
    expect(
      await app.refused(() => app.send('POST /customers/import?timeZone=Asia/Tokyo', [])),
    ).toEqual(['timeZone unknown_field']);
  });

  it('reads a cell of two meanings as the rest of its column is written', async () => {
    await send('code;fullName;credit;since\nX;x;1.234;03/04/2027\nY;y;0,5;13/04/2027');
    expect(await shown(5)).toMatchObject({ credit: '1234.000', since: '2027-04-03' });
  });

  it.each([
    ['code,fullName,since\nX,x,03/04/2027', 400, '0.since invalid @2'],
    ['code,fullName,since\nX,x,14/03/27', 400, '0.since invalid @2'],
    ['code;fullName;credit\nX;x;1,234', 400, '0.credit invalid @2'],
    ['code;fullName;credit\nX;x;1.200', 400, '0.credit invalid @2'],
    ['code,fullName,credit\nX,x,1.234\nY,y,"2,75"', 400, '0.credit invalid @2'],
    ['code,version\nA,1.000', 400, '0.version invalid @2'],
    [
      'Title\ncode,fullName,vip\nX,"x\ny",0\n\nA,a,maybe\nY,,0',
      400,
      '1.vip invalid @6',
      '2.fullName required @7',
    ],
    ['code,fullName\nX,x\nA,a\nX,y\nA,b', 400, '2.code duplicate @4', '3.code duplicate @5'],
    ['code,fullName,credit\nX,x,1\nY,y,9000\nZ,z,1', 400, '1 invalid @3'],
    ['code,grade\nA,tin', 400, '0.grade read_only @2'],
    ['code,version,fullName\nA,0,Ann', 409, '0.version stale @2'],
    ['code,fullName\nX,x\nL,Open', 403, '1 forbidden @3'],
    ['code,fullName,colour\nX,x,red', 400, '0.colour unknown_field @1'],
    ['code,fullName,Full name\nX,x,y', 400, '0.fullName duplicate @1'],
    ['code,fullName\nX,x,y', 400, '0 invalid @2'],
    ['code,fullName\nX,x\nY', 400, '1 invalid @3'],
    ['code,fullName\nX,"x\nY,y', 400, '0 invalid @2'],
    ['X,x', 400, 'invalid'],
    [' \n', 400, 'required'],
  ])('stores nothing of %j', async (text, ...expected) => {
    expect(await issuesOf(text)).toEqual(expected);
  });

  it('names the cause of other refusals', async () => {
    const latin = Buffer.from('code,fullName\nX,Ünal', 'latin1');
    expect((await send(latin)).body.message[0]).toContain('not valid UTF-8');
    expect((await send(latin, 'text/csv; charset=windows-1252')).body).toEqual(counts(1, 0, 0));
    expect(await issuesOf('{"code":"Y","fullName":"y"}\n{', 'application/x-ndjson')).toEqual([
      400,
      '1 invalid @2',
    ]);
    expect(await issuesOf('[{"code":"Y"},5]', 'application/json')).toEqual([
      400,
      '0.fullName required',
      '1 invalid',
    ]);
    expect(await issuesOf('{}', 'application/json')).toEqual([400, 'invalid']);
    expect(await issuesOf('x', 'image/png')).toEqual([415, 'invalid']);
  });

  it.each(['code\nA', 'code,fullName\nA,Ann', 'code,fullName\nX,x'])(
    "asks the resource's `allow` about %j",
    async (text) => {
      expect(await issuesOf(text, 'text/csv', undefined, { ...as, id: 9 })).toEqual([
        403,
        '0 forbidden @2',
      ]);
    },
  );

  it('is all or none across its batches, and never takes a new row for a known one', async () => {
    const rows = range(2100).map((n) => `${2103 - n},r${n}`);
    const sendRows = (last: string) => `id,name\n${rows.join('\n')}\n${last}`;
    expect(await issuesOf(sendRows('2102,again'), 'text/csv', 'POST /regions/import')).toEqual([
      400,
      '2100.id duplicate @2102',
    ]);
    expect((await send(sendRows('1,first'), 'text/csv', 'POST /regions/import')).body).toEqual(
      counts(2100, 1, 0),
    );
    expect(await app.db.count(Region)).toBe(2102);
  });
});

describe('an import beside overridden siblings', () => {
  const controllerWith = (ofCreate: MethodDecorator, ofUpdate: MethodDecorator) => {
    @Controller('regions')
    @UseGuards({
      canActivate: (context) =>
        Reflect.getMetadata('isPublic', context.getHandler()) ??
        !!context.switchToHttp().getRequest().headers['x-user'],
    })
    class Regions extends ResourceController(RegionDto, { import: true }) {
      @ofCreate override create(input) {
        return super.create(input);
      }
      @ofUpdate override update(input, rows) {
        return super.update(input, rows);
      }
      override import(input) {
        return super.import(input);
      }
    }
    return Regions;
  };
  const statusWith = async (decorators: Parameters<typeof controllerWith>, user?: object) => {
    const app = new TestApp();
    try {
      await app.start({ entities: ENTITIES, controllers: [controllerWith(...decorators)] });
      return (await app.send('POST /regions/import', [], { as: user })).status;
    } catch (error) {
      return (error as Error).message;
    } finally {
      await app.stop();
    }
  };
  const [open, closed, plain] = [
    SetMetadata('isPublic', true),
    UseGuards({ canActivate: () => false }),
    SetMetadata('other', 1),
  ];

  it('has the guards of both, and is public only if both are', async () => {
    expect([await statusWith([closed, plain], as), await statusWith([plain, closed], as)]).toEqual([
      403, 403,
    ]);
    expect([await statusWith([open, plain]), await statusWith([open, open])]).toEqual([403, 200]);
  });

  it('does not boot where they disagree', async () => {
    expect(await statusWith([SetMetadata('roles', ['a']), SetMetadata('roles', ['b'])])).toContain(
      'differ in their metadata "roles"',
    );
  });
});

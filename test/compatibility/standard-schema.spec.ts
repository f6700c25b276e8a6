import { Controller, Get } from '@nestjs/common';
import { ApiOkResponse, ApiProperty, DocumentBuilder } from '@nestjs/swagger';
import { validate } from '@readme/openapi-parser';
import { toStandardJsonSchema } from '@valibot/to-json-schema';
import Ajv2020 from 'ajv/dist/2020.js';
import { IsPositive } from 'class-validator';
import {
  Field,
  Nested,
  ResourceController,
  Serializer,
  SlugRelated,
  WriteOnly,
} from 'nestjs-relational-serializer';
import { createSerializerDocument } from 'nestjs-relational-serializer/openapi';
import {
  Column,
  Entity,
  ManyToOne,
  OneToMany,
  PrimaryColumn,
  PrimaryGeneratedColumn,
} from 'typeorm';
import * as v from 'valibot';
import { z } from 'zod';
import { useApp } from '../support/app.js';
import { dtoOf } from '../support/dtos.js';
import { multipart } from '../support/http.js';
import { Author, Book, Reader, SHOP, Tag } from '../support/shop.js';

@Entity()
class Account {
  @PrimaryColumn({ length: 10 }) handle: string;
  @Column({ length: 8, default: '' }) motto: string;
  @Column({ type: 'integer', nullable: true }) age;
  @Column({ default: 1 }) level: number;
  @Column({ default: '' }) password: string;
  @Column({ type: 'simple-json', nullable: true }) prefs;
  @Column({ type: 'simple-json', nullable: true }) menu;
  @OneToMany(() => Device, (device) => device.account) devices;
}

@Entity()
class Device {
  @PrimaryGeneratedColumn() id: number;
  @Column() label: string;
  @ManyToOne(() => Account, (account) => account.devices) account;
}

// #region standard-schema
const Prefs = z.object({
  theme: z.enum(['light', 'dark']).default('light'),
  alerts: z.array(z.object({ hour: z.number().int().min(0).max(23) })).optional(),
});

@Serializer(() => Account)
class SettingsDto {
  @Field({ schema: Prefs }) prefs!: z.infer<typeof Prefs>;
}
// #endregion

const Menu = z.object({
  title: z.string().nullable(),
  at: z.tuple([z.number().positive(), z.literal('px')]).optional(),
  notes: z.record(z.string(), z.union([z.string(), z.null()])).optional(),
  get items() {
    return z.array(Menu).optional();
  },
});

@Serializer(() => Account)
class TariffDto {
  @Field({ schema: z.object({ name: z.string(), cents: z.number().transform((n) => n * 100) }) })
  prefs: object;
}

@Controller('tariffs')
class Tariffs extends ResourceController(TariffDto) {}

const asked: string[] = [];
const Label = v.pipeAsync(
  v.string(),
  v.checkAsync(async (label) => asked.push(label) > 0 && label !== 'taken', 'is taken'),
  v.transform((label) => `${label}!`),
);

@Serializer(() => Device)
class DeviceDto {
  @Field() id: number;
  @Field({ schema: Label }) label: string;
}

@Serializer(() => Account)
class AccountDto extends SettingsDto {
  @Field({ schema: z.string().min(2).toLowerCase() }) handle: string;
  @Field({ schema: z.string().transform((text) => `"${text}"`) }) motto: string;
  @Field({ schema: toStandardJsonSchema(v.pipe(v.number(), v.minValue(18))) }) age: number;
  @Field() @IsPositive() level: number;
  @Field({ schema: v.pipe(v.string(), v.regex(/\d/)) }) @WriteOnly() password: string;
  @Field({ schema: Menu }) menu: object;
  @Nested(() => DeviceDto, { owned: true }) devices: DeviceDto[];
}

class Status {
  @ApiProperty({ type: String, nullable: true, enum: ['up'] }) state: string;
  @ApiProperty({ type: () => Status, nullable: true }) parent: Status;
}

@Controller('accounts')
class Accounts extends ResourceController(AccountDto, {
  createOnPut: true,
  filters: ['age'],
  summary: { oldest: { fn: 'max', of: 'age', by: 'motto' } },
}) {}

@Controller('books')
class Books extends ResourceController(
  dtoOf(Book, { isbn: Field(), author: Nested(() => AuthorDto) }),
) {}
const AuthorDto = dtoOf(Author, { name: Field() });

@Controller('status')
class Statuses {
  @Get() @ApiOkResponse({ type: Status }) status() {}
}

const app = useApp({
  entities: [Account, Device, ...SHOP],
  controllers: [Tariffs, Accounts, Books, Statuses],
});
const post = (body) => app.send('POST /accounts', { handle: 'al', ...body });

it('stores what a schema gives, once the column has checked that', async () => {
  const { body } = await post({ handle: 'AL', motto: 'hi', age: null, prefs: { unknown: 1 } });
  expect(body).toMatchObject({ handle: 'al', motto: '"hi"', age: null });
  expect((await app.db.findOneByOrFail(Account, {})).prefs).toEqual({ theme: 'light' });
  expect(await app.writes(() => app.send('PUT /accounts/al', body))).toEqual([]);
  expect(await app.refused(() => post({ handle: 'bo', motto: '1234567' }))).toEqual([
    'motto max_length',
  ]);
});

it('reports every issue with its full path, and never repeats a write-only value', async () => {
  const body = {
    age: 3,
    prefs: { theme: 'pink', alerts: [{ hour: 1 }, { hour: 24 }] },
    devices: [{ label: 'ok' }, { label: 'taken' }],
    password: 'hunter',
  };
  expect(await app.refused(() => post(body))).toEqual([
    'age invalid',
    'prefs.theme invalid',
    'prefs.alerts.1.hour invalid',
    'devices.1.label invalid',
    'password invalid',
  ]);
  const text = JSON.stringify((await post(body)).body);
  expect(text).toContain('is taken');
  expect(text).not.toContain('hunter');
});

it('asks an asynchronous schema once for each new value', async () => {
  const { body } = await post({ devices: [{ label: 'a' }, { label: 'b' }] });
  asked.length = 0;
  const devices = [body.devices[0], { ...body.devices[1], label: 'c' }, { label: 'd' }];
  await app.send('PATCH /accounts/al', { devices });
  expect(await app.stored('device', 'label')).toEqual(['a!', 'c!', 'd!']);
  expect(asked.sort()).toEqual(['c', 'd']);
  expect(await app.serializer.validate(DeviceDto, { label: 'e' })).toEqual({ label: 'e!' });
});

it('judges the JSON that a form or a merge patch comes to, and a key from the URL', async () => {
  const form = multipart([
    ['handle', 'al'],
    ['age', '20'],
    ['prefs', '{"theme":"dark"}'],
  ]);
  expect((await app.send('POST /accounts', form)).body).toMatchObject({ age: 20 });
  const headers = { 'content-type': 'application/merge-patch+json' };
  const { body } = await app.send('PATCH /accounts/al', { prefs: { alerts: [] } }, { headers });
  expect(body.prefs).toEqual({ theme: 'dark', alerts: [] });
  for (const key of ['x', 'BO'])
    expect(await app.refused(() => app.send(`PUT /accounts/${key}`, {}))).toEqual([
      'handle invalid',
    ]);
});

it('does not transform the keys again that a merge patch leaves out', async () => {
  await app.seed(Account, { handle: 'al', prefs: { name: 'old', cents: 500 } });
  const headers = { 'content-type': 'application/merge-patch+json' };
  const { body } = await app.send('PATCH /tariffs/al', { prefs: { name: 'new' } }, { headers });
  expect(body.prefs).toEqual({ name: 'new', cents: 500 });
});

it('holds a value of a related row, a created target and plain data to their schemas', async () => {
  const digits = z
    .string()
    .refine(async (text) => /\d/.test(text))
    .transform((text) => text.trim());
  const ReaderDto = dtoOf(Reader, {
    name: Field(),
    phone: Field({ source: 'profile.phone', schema: digits }),
  });
  await app.serializer.create(ReaderDto, { name: 'a', phone: ' 12 ' });
  expect(await app.stored('profile', 'phone')).toEqual(['12']);
  expect(
    await app.refused(() => app.serializer.create(ReaderDto, { name: 'b', phone: 'x' })),
  ).toEqual(['phone invalid']);

  const TagDto = dtoOf(Tag, { name: Field({ schema: digits }) });
  const BookDto = dtoOf(Book, {
    title: Field(),
    tags: SlugRelated('name', { create: true, serializer: () => TagDto }),
  });
  expect(
    await app.refused(() => app.serializer.create(BookDto, { title: 'b', tags: ['a1', 'b'] })),
  ).toEqual(['tags.1 invalid']);

  @Serializer()
  class Plain {
    @Field({ schema: digits }) code: string;
    @Field({ schema: z.string().nullable() }) note: string;
  }
  expect(await app.serializer.validate(Plain, { code: ' 1', note: null })).toEqual({
    code: '1',
    note: null,
  });
  expect(await app.refused(() => app.serializer.validate(Plain, { code: null, note: 1 }))).toEqual([
    'code invalid',
    'note invalid',
  ]);
});

it.each(['3.0.0', '3.1.0'])(
  'gives a valid OpenAPI %s document, with the JSON Schema of each schema',
  async (version) => {
    const made = createSerializerDocument(
      app.nest,
      new DocumentBuilder().setOpenAPIVersion(version).build(),
    );
    const document = JSON.parse(JSON.stringify(made));
    expect(await validate(structuredClone(document))).toMatchObject({ valid: true });
    const { CreateAccountDto: taken, AccountDto: shown } = document.components.schemas;
    expect(taken.properties).toMatchObject({
      handle: { minLength: 2, maxLength: 10 },
      age: { minimum: 18 },
      prefs: { properties: { theme: { enum: ['light', 'dark'] } } },
    });
    expect([taken, shown].map(({ properties }) => properties.prefs.required)).toEqual([
      undefined,
      ['theme'],
    ]);
    if (version === '3.0.0') return;

    expect(JSON.stringify(document)).not.toMatch(/"nullable"|"exclusiveM\w+":(true|false)/);
    const ajv = new (Ajv2020 as any)({ strict: false, validateFormats: false });
    for (const schema of Object.values(document.components.schemas))
      expect(ajv.validateSchema(schema)).toBe(true);
    ajv.addSchema(document, 'api');
    const fits = (name, value) => ajv.validate(`api#/components/schemas/${name}`, value);
    const bodies = [
      { age: null, prefs: null, menu: { title: null, items: [{ title: 'a' }] } },
      { level: 0 },
      { menu: { title: 'a', items: [{}] } },
    ];
    expect(bodies.map((body) => fits('PatchAccountDto', body))).toEqual([true, false, false]);
    expect(fits('Status', { state: null, parent: null })).toBe(true);
  },
);

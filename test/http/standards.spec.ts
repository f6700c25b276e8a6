import { Controller, Get, Inject, Injectable, Scope } from '@nestjs/common';
import { ContextIdFactory, ModuleRef } from '@nestjs/core';
import { DocumentBuilder } from '@nestjs/swagger';
import { IsInt, IsNegative, IsPositive, Max, MaxLength, Min } from 'class-validator';
import {
  Columns,
  Computed,
  Field,
  HiddenFor,
  Nested,
  ReadOnly,
  ResourceController,
  Rows,
  Serializer,
  UseSerializer,
} from 'nestjs-relational-serializer';
import { createSerializerDocument } from 'nestjs-relational-serializer/openapi';
import {
  Column,
  Entity,
  JoinColumn,
  OneToOne,
  PrimaryColumn,
  PrimaryGeneratedColumn,
} from 'typeorm';
import { ADAPTERS, SECRET, useApp } from '../support/app.js';
import { dtoOf, everyRow } from '../support/dtos.js';

@Entity()
class Gadget {
  @PrimaryColumn() id: number;
  @Column({ length: 10, default: '' }) name: string;
  @Column({ default: 5 }) size: number;
  @Column({ default: -9 }) debt: number;
  @Column({ type: 'decimal', precision: 8, scale: 2, default: 1 }) price: string;
  @Column({ type: 'bigint', default: 1 }) serial: string;
  @Column({ type: 'simple-json', nullable: true }) prefs: any;
  @Column({ type: 'simple-json', nullable: true }) look: any;
}

@Entity()
class Crate {
  @PrimaryGeneratedColumn() id: number;
  @OneToOne(() => Gadget) @JoinColumn() gadget;
}

class LidDto {
  @Field() @ReadOnly() seal: string;
}

class LookDto {
  @Field() colour: string;
  @Field({ required: false }) trim: string;
  @Field({ required: false }) extra: object;
  @Nested(() => LidDto, { required: false }) lid: LidDto;
}

@Serializer(() => Gadget, {
  allow: ({ user }: any) => !user?.isBanned,
  beforeSave({ name }) {
    if (name === 'boom') throw new TypeError('no such luck');
  },
})
class GadgetDto extends Columns(() => Gadget, ['id', 'prefs']) {
  @Field() @MaxLength(99) name: string;
  @Field() @IsPositive() @Min(5) size: number;
  @Field() @Max(0) @IsNegative() debt: number;
  @Field() @Min(0) @Max(100) price: string;
  @Field() @IsInt() @Max(2 ** 53) serial: string;
  @Nested(() => LookDto) look: LookDto;
}

@Controller('gadgets')
class Gadgets extends ResourceController(GadgetDto, { createOnPut: true, bulk: ['update'] }) {
  @Get(':id/preview') preview(@Rows() rows) {
    return rows.one();
  }
  @Get(':id/similar') similar(@Rows({ ordering: ['name'] }) rows) {
    return rows.page();
  }
  @Get('by/:id/name') @UseSerializer(dtoOf(Gadget, { name: Field() })) name(@Rows() rows) {
    return rows.one();
  }
  @Get('all/recent') recent(@Rows() rows) {
    return rows.page();
  }
}

@Controller('crates')
class Crates extends ResourceController(
  dtoOf(Crate, { prefs: Field({ source: 'gadget.prefs', serializer: 'unscoped' }) }),
) {}

@Controller('tagged')
class Tagged extends ResourceController(GadgetDto, { etag: true }) {}

@Injectable({ scope: Scope.REQUEST })
class Clock {
  now = 'noon';
}

@Injectable()
class Diary {
  constructor(@Inject(Clock) readonly clock: Clock) {}
}

describe.each(ADAPTERS)('on %s', (adapter) => {
  const logged: string[] = [];
  const app = useApp({
    adapter,
    entities: [Gadget, Crate],
    controllers: [Gadgets, Crates, Tagged],
    providers: [Clock, Diary],
    options: { secret: SECRET },
    configure(nest) {
      nest.enableCors({ origin: '*', exposedHeaders: ['X-Own'] });
      nest.useLogger({ log() {}, warn() {}, error: (error) => logged.push(String(error)) });
    },
  });
  const stored = () => app.db.findOneByOrFail(Gadget, { id: 1 });
  const merge = (body, line = 'PATCH /gadgets/1') =>
    app.send(line, body, {
      headers: { 'content-type': 'application/merge-patch+json; charset=utf-8' },
    });
  beforeEach(() =>
    app.seed(Gadget, {
      id: 1,
      prefs: { x: 1, y: { a: 1, b: [1] } },
      look: { colour: 'red', trim: 'gold', extra: { a: 1 } },
    }),
  );

  it('merges a merge patch into JSON values, which any other body replaces', async () => {
    await merge({
      prefs: { x: null, z: 3, y: { a: null, b: [{ c: null }], d: { e: null } } },
      look: { trim: null, extra: { b: 2 } },
    });
    const { prefs, look } = await stored();
    expect(prefs).toEqual({ y: { b: [{ c: null }], d: {} }, z: 3 });
    expect(look).toEqual({ colour: 'red', extra: { a: 1, b: 2 } });
    expect(await app.writes(() => merge({ prefs: {} }))).toEqual([]);
    expect(await app.refused(() => merge({ look: { colour: null } }))).toEqual([
      'look.colour null',
    ]);
    const poisoned = Buffer.from('{"prefs":{"__proto__":{"a":1}}}');
    expect((await app.unchanging(() => merge(poisoned))).status).toBe(400);
    expect((await merge({ prefs: null })).body.prefs).toBeNull();
    expect((await merge({ prefs: { a: null, b: 1 } })).body.prefs).toEqual({ b: 1 });
    expect((await app.send('PATCH /gadgets/1', { prefs: { c: null } })).body.prefs).toEqual({
      c: null,
    });
  });

  it('merges each item of a bulk edit, and removes no object that holds a read-only key', async () => {
    await merge([{ id: 1, prefs: { y: null, z: 3 } }], 'PATCH /gadgets');
    expect((await stored()).prefs).toEqual({ x: 1, z: 3 });
    const { look } = (await app.send('GET /gadgets/1')).body;
    expect((await app.unchanging(() => app.send('PATCH /gadgets/1', { look }))).status).toBe(200);
    await app.db.update(Gadget, 1, { look: { colour: 'red', lid: { seal: 'wax' } } });
    expect(await app.refused(() => merge({ look: { lid: null } }))).toEqual(['look.lid protected']);
  });

  it('merges into a JSON value of a related row', async () => {
    await app.seed(Crate, { gadget: { id: 1 } });
    await merge({ prefs: { y: null, z: 3 } }, 'PATCH /crates/1');
    expect((await stored()).prefs).toEqual({ x: 1, z: 3 });
  });

  it('holds `*` in a precondition to whether the row exists, with no `etag`', async () => {
    const status = async (line, header, as?) =>
      (await app.send(line, { name: 'new' }, { as, headers: { [header]: '*' } })).status;
    await app.unchanging(async () => {
      for (const method of ['PUT', 'PATCH', 'DELETE'])
        expect(await status(`${method} /gadgets/1`, 'if-none-match')).toBe(412);
      expect(await status('PUT /gadgets/1', 'if-none-match', { isBanned: true })).toBe(403);
      expect(await status('PUT /gadgets/2', 'if-match')).toBe(412);
    });
    expect(await status('PUT /gadgets/2', 'if-none-match')).toBe(201);
    expect(await status('PUT /gadgets/2', 'if-match')).toBe(200);
  });

  it('takes its tag as a compressing proxy returns it', async () => {
    const proxies = [
      (tag) => `W/${tag}`,
      (tag) => tag.replace(/"$/, '-gzip"'),
      (tag) => `W/${tag.replace(/"$/, '-br"')}`,
    ];
    for (const [size, proxied] of proxies.entries()) {
      const tag = proxied((await app.send('GET /tagged/1')).headers.etag);
      const patch = () =>
        app.send('PATCH /tagged/1', { size: size + 6 }, { headers: { 'if-match': tag } });
      const again = await app.send('GET /tagged/1', undefined, {
        headers: { 'if-none-match': tag },
      });
      expect([again.status, (await patch()).status, (await patch()).status]).toEqual([
        304, 200, 412,
      ]);
    }
  });

  it('lets a script of another origin read `ETag` and `Location`', async () => {
    const { headers } = await app.send(
      'POST /tagged',
      { id: 2 },
      { headers: { origin: 'https://app.example' } },
    );
    expect(headers['access-control-expose-headers'].split(', ').sort()).toEqual([
      'ETag',
      'Location',
      'X-Own',
    ]);
  });

  it('names the hook of an unexpected error in the log, and not to the client', async () => {
    const { status, body } = await app.send('PATCH /gadgets/1', { name: 'boom' });
    expect([status, body.message]).toEqual([500, 'Internal server error']);
    expect(logged).toContain(
      'Unexpected error in the `beforeSave` of GadgetDto, during the update of GadgetDto',
    );
  });

  if (adapter !== 'express') return;

  it('names the field or the hook in the stack of an unexpected error, and keeps the error', async () => {
    const cases: [string, (fail) => object, ((fail) => object)?][] = [
      ['the `validate` of Dto.name', (fail) => ({ name: Field({ validate: async () => fail() }) })],
      ['the `default` of Dto.size', (fail) => ({ size: Field({ default: fail }) })],
      ['the @Computed of Dto.label', (fail) => ({ label: Computed(fail) })],
      ['a rule of Dto.name', (fail) => ({ name: [Field(), HiddenFor(fail)] })],
      ['the `scope` of Dto', () => ({}), (scope) => ({ scope })],
      ['the `afterSave` of Dto', () => ({}), (afterSave) => ({ afterSave })],
    ];
    for (const [place, fields, options] of cases) {
      const error = new Error('mine');
      const fail = () => {
        throw error;
      };
      const Dto = dtoOf(
        Gadget,
        { id: Field(), name: Field(), ...fields(fail) },
        { scope: everyRow, allow: () => true, ...options?.(fail) },
      );
      const id = 10 + (await app.db.count(Gadget));
      await expect(
        app.serializer
          .create(Dto, { id, name: 'x' })
          .then((row) => app.serializer.render(Dto, row)),
      ).rejects.toBe(error);
      expect(error.stack).toContain(`Error: mine\n    in ${place}\n`);
    }
    app.onStatement = () => {
      throw new Error('the database is away');
    };
    const error = await app.serializer.page(GadgetDto).catch((thrown) => thrown);
    expect(error.stack).toContain('in the list of GadgetDto');
  });

  it('judges the text of a decimal or a bigint as its number, exactly', async () => {
    const patch = (body) => app.send('PATCH /gadgets/1', body);
    expect((await patch({ price: '9.99', serial: '9007199254740992' })).body).toMatchObject({
      price: '9.99',
    });
    expect((await patch({ price: '9.99', name: 'echoed' })).status).toBe(200);
    expect(await app.refused(() => patch({ price: '-0.01', serial: '9007199254740993' }))).toEqual([
      'price min',
      'serial max',
    ]);
    expect(await app.refused(() => patch({ price: '100.01' }))).toEqual(['price max']);
  });

  it('documents the tightest bounds, and a GET under a row as one row', () => {
    const { paths, components }: any = createSerializerDocument(
      app.nest,
      new DocumentBuilder().build(),
    );
    const { name, size, debt } = components.schemas.CreateGadgetDto.properties;
    expect([name, size, debt]).toMatchObject([
      { maxLength: 10 },
      { minimum: 5 },
      { maximum: 0, exclusiveMaximum: true },
    ]);
    expect(size.exclusiveMinimum).toBeUndefined();
    const isRow = (path) =>
      '$ref' in paths[`/gadgets/${path}`].get.responses[200].content['application/json'].schema;
    expect(['{id}/preview', 'by/{id}/name', '{id}/similar', 'all/recent'].map(isRow)).toEqual([
      true,
      true,
      false,
      false,
    ]);
    expect(paths['/gadgets/{id}'].patch.requestBody.content).toHaveProperty([
      'application/merge-patch+json',
    ]);
    expect(paths['/gadgets/{id}'].put.responses).toHaveProperty('412');
  });

  it('says how to reach a request-scoped provider, and that way works', async () => {
    const render = (compute) =>
      app.serializer.render(dtoOf(Gadget, { time: Computed(compute) }, { scope: everyRow }), {
        id: 1,
      });
    for (const token of [Clock, Diary])
      await expect(render((_, { get }) => get(token))).rejects.toThrow(
        `context.get(ModuleRef).resolve(${token.name}, ContextIdFactory`,
      );
    const resolved = async (_, { get, request }) =>
      (
        await get(ModuleRef).resolve(Clock, ContextIdFactory.getByRequest(request), {
          strict: false,
        })
      ).now;
    expect(await render(resolved)).toEqual({ time: 'noon' });
  });
});

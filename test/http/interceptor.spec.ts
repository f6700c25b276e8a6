import { Readable } from 'node:stream';
import {
  Body,
  ClassSerializerInterceptor,
  Controller,
  Delete,
  Get,
  HttpCode,
  Param,
  ParseIntPipe,
  Patch,
  Post,
  Query,
  StreamableFile,
  ValidationPipe,
} from '@nestjs/common';
import { Reflector } from '@nestjs/core';
import { InjectRepository } from '@nestjs/typeorm';
import { IsInt } from 'class-validator';
import {
  Action,
  Computed,
  Field,
  HiddenFor,
  Input,
  Rows,
  Serializer,
  SerializerInput,
  UseSerializer,
} from 'nestjs-relational-serializer';
import { ADAPTERS, useApp } from '../support/app.js';
import { everyRow } from '../support/dtos.js';
import { Reader, SHOP } from '../support/shop.js';

@Serializer(() => Reader, { scope: () => ({ active: true }), writeScope: everyRow })
class ReaderDto {
  @Field() name;
  @Field() @HiddenFor({ except: ['create', 'update'] }) active;
  @Computed((_, { action, partial }) => `${action}${partial ? ', partial' : ''}`) action;
}

@Serializer(() => Reader, { scope: everyRow })
class StrictDto {
  @Field({ source: 'profile.phone', nullable: false }) phone;
}

class Untouched {
  @IsInt() n: number;
}

@Controller('readers')
@UseSerializer(ReaderDto)
class ReadersController {
  constructor(@InjectRepository(Reader) private readonly readers) {}

  @Get() list() {
    return this.readers.find({ order: { id: 'ASC' } });
  }
  @Get('paged') paged(@Rows() rows, @Query('name') name) {
    return rows.page({ name });
  }
  @Get('envelope') @UseSerializer(ReaderDto, { key: 'data' }) async envelope() {
    return { total: 2, data: await this.list() };
  }
  @Get('leaky') @UseSerializer(ReaderDto, { key: 'data' }) async leaky() {
    return { data: [], others: await this.list() };
  }
  @Get('wrapped') async wrapped() {
    return { data: await this.list() };
  }
  @Get('text') async text() {
    return JSON.stringify(await this.list());
  }
  @Get('exempt') @UseSerializer(null) exempt() {
    return { ok: true };
  }
  @Get('file') file() {
    return new StreamableFile(Readable.from(['streamed']));
  }
  @Get('nothing') nothing() {}
  @Get('checked') @UseSerializer(StrictDto, { checkOutput: true }) checked() {
    return this.list();
  }
  @Get(':id') retrieve(@Param('id', ParseIntPipe) id: number) {
    return this.readers.findOneBy({ id });
  }
  @Post() create(@Input() input: SerializerInput<Reader>) {
    return input.create();
  }
  @Post('search') search() {
    return this.list();
  }
  @Post('piped') @UseSerializer(null) piped(@Body() body: Untouched) {
    return body;
  }
  @Patch(':id') async update(
    @Param('id', ParseIntPipe) id: number,
    @Input() input: SerializerInput<Reader>,
  ) {
    return input.update(await this.readers.findOneByOrFail({ id }));
  }
  @Post(':id/ban') @Action('ban') ban(@Param('id', ParseIntPipe) id: number) {
    return this.retrieve(id);
  }
  @Delete(':id') @HttpCode(204) destroy() {
    return { affected: 1 };
  }
}

describe.each(ADAPTERS)("on %s, beside Nest's global pipe and serializer", (adapter) => {
  const app = useApp({
    adapter,
    entities: SHOP,
    controllers: [ReadersController],
    options: { actions: ['ban'] },
    configure(nest) {
      nest.useGlobalPipes(
        new ValidationPipe({
          whitelist: true,
          forbidNonWhitelisted: true,
          transform: true,
          validateCustomDecorators: true,
        }),
      );
      nest.useGlobalInterceptors(new ClassSerializerInterceptor(nest.get(Reflector)));
    },
  });
  const body = async (line, sent?) => (await app.send(line, sent)).body;
  const status = async (line, sent?) => (await app.send(line, sent)).status;
  beforeEach(() => app.seed(Reader, { name: 'on' }, { name: 'off', active: false }));

  it('takes the action from the method, the result or @Action', async () => {
    expect(await body('GET /readers')).toEqual([{ name: 'on', action: 'list' }]);
    expect(await body('GET /readers/1')).toEqual({ name: 'on', action: 'retrieve' });
    expect(await body('POST /readers', { name: 'new' })).toEqual({
      name: 'new',
      active: true,
      action: 'create',
    });
    expect(await body('PATCH /readers/1', {})).toMatchObject({ action: 'update, partial' });
    expect(await body('POST /readers/1/ban')).toEqual({ name: 'on', action: 'ban' });
  });

  it('answers 404 alike for a row that is missing or out of scope', async () => {
    const responses = await app.unchanging(() =>
      Promise.all(
        [2, 9].flatMap((id) => [
          app.send(`GET /readers/${id}`),
          app.send(`PATCH /readers/${id}`, { name: 'x' }),
        ]),
      ),
    );
    expect(responses.map((response) => response.body)).toEqual(
      Array(4).fill({ statusCode: 404, message: 'Not Found' }),
    );
  });

  it("exempts a write's own response from the scope, but not any POST", async () => {
    expect(await body('PATCH /readers/1', { active: false })).toMatchObject({ active: false });
    expect(await body('POST /readers/search')).toEqual([]);
  });

  it('shows the rows in an envelope, and lets nothing else out', async () => {
    expect(await body('GET /readers/envelope')).toEqual({
      total: 2,
      data: [{ name: 'on', action: 'list' }],
    });
    for (const [path, code] of [
      ['leaky', 500],
      ['text', 500],
      ['wrapped', 500],
      ['checked', 500],
    ]) {
      const response = await app.send(`GET /readers/${path}`);
      expect([response.status, `${response.bytes}`.includes('secret')]).toEqual([code, false]);
    }
  });

  it('passes streams, undefined, 204s and exempt handlers through', async () => {
    expect([
      await body('GET /readers/file'),
      await body('GET /readers/nothing'),
      await body('GET /readers/exempt'),
    ]).toEqual(['streamed', '', { ok: true }]);
    expect(await status('DELETE /readers/1')).toBe(204);
    expect([
      await body('POST /readers/piped', { n: 1 }),
      await status('POST /readers/piped', { n: 'x' }),
    ]).toEqual([{ n: 1 }, 400]);
  });

  it("pages in a hand-written handler, beside the handler's own parameters", async () => {
    expect(await body('GET /readers/paged?name=on&limit=1')).toMatchObject({
      count: 1,
      results: [{ name: 'on' }],
    });
    expect(await body('GET /readers/paged')).toMatchObject({ count: 0 });
  });

  it('refuses a list body unless it is asked for, and a bad ?fields= before it writes', async () => {
    expect(await app.refused(() => app.send('POST /readers', [{ name: 'x' }]))).toEqual([
      'invalid',
    ]);
    expect(
      await app.refused(() => app.send('POST /readers?fields=password', { name: 'x' })),
    ).toEqual(['fields unknown_field']);
  });
});

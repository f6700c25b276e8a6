import { Controller, Get, Param, Patch, VersioningType } from '@nestjs/common';
import { DocumentBuilder } from '@nestjs/swagger';
import {
  Field,
  Input,
  Nested,
  ReadOnly,
  ResourceController,
  Rows,
  Serializer,
  UseSerializer,
  WriteOnly,
} from 'nestjs-relational-serializer';
import { createSerializerDocument } from 'nestjs-relational-serializer/openapi';
import { useApp } from '../../support/app.js';
import { resource } from '../../support/recipes.js';
import { Doc, DOCS, Line } from './schema.js';

@Serializer(() => Line)
class LineDto {
  @Field() id;
  @Field()
  @ReadOnly<Line>((_, line) => line.doc?.status === 'paid', { needs: ['doc'], reject: false })
  text;
  @Field() cost;
}

const onceSent = (_, doc) => doc.status === 'sent';

@Serializer(() => Doc)
class DocDto {
  @Field() title;
  @Field() pin;
  @Field() @ReadOnly() status;
  @Field() @ReadOnly() views;
  @Field() @ReadOnly(onceSent, { reject: false }) slug;
  @Nested(() => LineDto, { owned: true }) @ReadOnly(onceSent, { reject: false }) lines;
}

@Serializer(() => Doc)
class StatusDto {
  @Field({ source: 'status' }) state;
  @Field() orgId;
}

@Serializer(() => Doc)
class SecretDto {
  @Field() title;
  @Field() @WriteOnly() pin;
  @Field() @ReadOnly() views;
}

@Controller('status')
@UseSerializer(DocDto, { etag: true })
class StatusController {
  @Get(':id') one(@Param('id') id, @Rows() rows) {
    return rows.one({ id });
  }
  @Patch(':id') update(@Param('id') id, @Input({ dto: StatusDto }) input) {
    return input.update({ id });
  }
}

@Controller('public')
@UseSerializer(DocDto, { fields: { pin: { hidden: true }, 'lines.cost': { hidden: true } } })
class PublicController extends ResourceController(DocDto, { etag: true }) {}

@Controller('lifted')
@UseSerializer(DocDto, { fields: { views: { readOnly: false } } })
class LiftedController extends ResourceController(DocDto, { etag: true }) {}

describe('a tag', () => {
  const app = useApp({
    entities: DOCS,
    options: { secret: 'sixteen characters' },
    controllers: [
      resource('docs', DocDto, { etag: true }),
      // No route of this DTO writes the status, so that is no part of its tags.
      resource('frozen', class FrozenDto extends DocDto {}, { etag: true }),
      resource('secret', SecretDto, { etag: true }),
      StatusController,
      PublicController,
      LiftedController,
    ],
  });
  const tagOf = async (path: string) => (await app.send(`GET /${path}/1`)).headers.etag;
  const patch = async (path: string, tag: string, body: object) =>
    (await app.send(`PATCH /${path}/1`, body, { headers: { 'if-match': tag } })).status;
  beforeEach(async () => app.seed(Line, { doc: (await app.seed(Doc, {}))[0], text: 'a' }));

  it.each([
    ['status', 'status', { state: 'one' }, { state: 'two' }],
    ['docs', 'status', { state: 'one' }, { state: 'two' }],
    ['status', 'status', { orgId: 2 }, { orgId: 3 }],
    ['lifted', 'lifted', { views: 1 }, { views: 2 }],
    ['public', 'docs', { title: 'one' }, { title: 'two' }],
    ['docs', 'public', { lines: [{ id: 1, text: 'b' }] }, { title: 'two' }],
    ['docs', 'docs', { lines: [{ id: 1, cost: 1 }] }, { title: 'two' }],
  ])('from /%s lets one PATCH of /%s through: %j', async (from, path, first, second) => {
    const tag = await tagOf(from);
    expect([
      await patch(path, tag, first),
      await app.unchanging(() => patch(path, tag, second)),
    ]).toEqual([200, 412]);
  });

  it("does not change with what a route's `fields` hide, and cannot be used to guess it", async () => {
    const [hiding, showing] = [await tagOf('public'), await tagOf('docs')];
    await app.db.update(Doc, 1, { pin: '0' });
    await app.db.update(Line, 1, { cost: 9 });
    expect(await tagOf('public')).toBe(hiding);
    expect([await patch('public', showing, {}), await patch('docs', showing, {})]).toEqual([
      200, 412,
    ]);
  });

  it('holds while only a read-only value and the version change, beside a write-only field', async () => {
    const tag = await tagOf('secret');
    await app.db.update(Doc, 1, { views: 5 });
    await app.db.update(Doc, 1, { status: 'not in this DTO' });
    expect(await app.stored('doc', 'version')).toEqual([3]);
    expect((await tagOf('secret')).split('.')[0]).toBe(tag.split('.')[0]);
    expect([
      await patch('secret', tag, { pin: '1' }),
      await patch('secret', tag, { title: 'x' }),
    ]).toEqual([200, 412]);
  });

  it.each([
    ['sent', { lines: [{ id: 1, text: 'b' }] }],
    ['sent', { lines: [] }],
    ['sent', { lines: { add: [{ text: 'b' }] } }],
    ['sent', { lines: [{ id: 1, cost: 'x' }] }],
    ['sent', { slug: 'new' }],
    ['paid', { lines: [{ id: 1, text: 'b' }] }],
  ])('from before the status was %s refuses %j, which would be dropped', async (status, body) => {
    const { headers, body: shown } = await app.send('GET /frozen/1');
    await app.db.update(Doc, 1, { status });
    await app.unchanging(async () => {
      const fresh = (await app.send('GET /frozen/1')).headers.etag;
      expect([
        await patch('frozen', headers.etag, body),
        await patch('frozen', fresh, body),
      ]).toEqual([412, 200]);
      expect(await patch('frozen', headers.etag, shown)).toBe(200);
    });
  });
});

describe('two versions of a controller that inherit one handler', () => {
  class Base {
    @Get(':id') one(@Rows() rows) {
      return rows.one({ id: 1 });
    }
  }
  const versionOf = (version: string, dto) => {
    @Controller({ path: 'docs', version })
    @UseSerializer(dto)
    class Versioned extends Base {}
    return Versioned;
  };
  const app = useApp({
    entities: DOCS,
    controllers: [versionOf('1', SecretDto), versionOf('2', StatusDto)],
    configure: (nest) => nest.enableVersioning({ type: VersioningType.URI }),
  });

  it('each get their own DTO in OpenAPI', () => {
    const { paths } = createSerializerDocument(app.nest, new DocumentBuilder().build()) as any;
    expect(
      [1, 2].map(
        (n) => paths[`/v${n}/docs/{id}`].get.responses[200].content['application/json'].schema.$ref,
      ),
    ).toEqual(['SecretDto', 'StatusDto'].map((name) => `#/components/schemas/${name}`));
  });
});

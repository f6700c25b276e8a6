import { Controller, Param, Post } from '@nestjs/common';
import { DocumentBuilder } from '@nestjs/swagger';
import { Transform } from 'class-transformer';
import {
  Field,
  FromContext,
  HiddenFor,
  Nested,
  PrimaryKeyRelated,
  ReadOnly,
  Rows,
  Serializer,
  UseSerializer,
} from 'nestjs-relational-serializer';
import { createSerializerDocument } from 'nestjs-relational-serializer/openapi';
import { Not } from 'typeorm';
import { useApp } from '../../support/app.js';
import { resource } from '../../support/recipes.js';
import { Doc, DOCS, Like, Person } from './schema.js';

const asked: string[] = [];

@Serializer(() => Person, { scope: () => ({ shown: true }) })
class PersonDto {
  @Field() id;
  @Field() @HiddenFor(({ action }) => action === 'retrieve') name;
}

@Serializer(() => Like, {
  scope: () => ({ shown: true }),
  writeScope: ({ user }: any) => ({ shown: !user.isMuted }),
  allow: ({ action, user }: any) => asked.push(action) && user.refused !== action,
  afterSave: () => asked.push('saved'),
})
class LikeDto {
  @Field() id;
  @Field() @FromContext(() => 'app') via;
  @Nested(() => PersonDto, {
    pkOnly: true,
    validate: ({ name }: any) => (name === 'shy' ? 'is shy' : undefined),
  })
  person;
}

@Serializer(() => Doc)
class DocDto {
  @Field() id;
  @Field() @HiddenFor(({ action }) => action === 'list' || action === 'retrieve') pin;
  @Field() @HiddenFor('update') status;
  @Field() @Transform(() => '***', { toPlainOnly: true, groups: ['update', 'retrieve'] }) title;
  @Nested(() => PersonDto, { scope: () => ({ name: Not('shy') }) }) fans;
}

@Serializer(() => Doc)
class OwningDto {
  @Nested(() => LikeDto, { owned: true }) likes;
}

@Serializer(() => Doc)
class ReadingDto {
  @PrimaryKeyRelated({ source: 'likes.person', serializer: 'unscoped' })
  @ReadOnly('create', 'update')
  likers;
}

const like = { relation: 'likes.person', target: ({ user }) => user };

@Controller('own')
@UseSerializer(DocDto)
class OwnController {
  @Post('fans/:id')
  byKey(@Rows({ toggles: { fan: { relation: 'fans', target: ({ params }) => params.id } } }) rows) {
    return rows.toggle('fan', { id: 1 });
  }
  @Post('trusted/:id')
  byEntity(
    @Rows({
      toggles: {
        fan: {
          relation: 'fans',
          target: ({ manager, params }) => manager.findOneBy(Person, { id: Number(params.id) }),
        },
      },
    })
    rows,
    @Param('id') _id,
  ) {
    return rows.toggle('fan', { id: 1 });
  }
}

const app = useApp({
  entities: DOCS,
  controllers: [
    resource('docs', DocDto, { toggles: { like } }),
    resource('owning', OwningDto, { toggles: { like } }),
    resource('reading', ReadingDto, { etag: true }),
    OwnController,
  ],
});
const send = (line: string, user = {}) => app.send(line, undefined, { as: { id: 1, ...user } });
const link = { doc: { id: 1 }, person: { id: 1 } };

beforeEach(async () => {
  await app.seed(Person, { name: 'ann' }, { shown: false }, { name: 'shy' });
  await app.seed(Doc, { fans: [{ id: 1 }] });
  asked.length = 0;
});

it('hides in its response, and in OpenAPI, what the response to a PATCH would', async () => {
  const { body } = await send('POST /docs/1/like');
  expect(body).toEqual({ id: 1, title: '***', fans: [{ id: 1 }] });
  expect(body).toEqual((await app.send('PATCH /docs/1', {})).body);
  expect(await app.refused(() => send('DELETE /docs/1/like?fields=pin'))).toEqual([
    'fields unknown_field',
  ]);
  const { paths } = createSerializerDocument(app.nest, new DocumentBuilder().build()) as any;
  expect(paths['/docs/{id}/like'].post.responses[200].content).toEqual(
    paths['/docs/{id}'].patch.responses[200].content,
  );
});

it.each(['docs', 'owning'])("leaves a like alone that its DTO's scope hides (%s)", async (path) => {
  await app.seed(Like, { ...link, shown: false });
  for (const verb of ['DELETE', 'POST'])
    expect((await app.unchanging(() => send(`${verb} /${path}/1/like`))).status).toBe(200);
});

it.each(['docs', 'owning'])("holds a like to its DTO's allow and writeScope (%s)", async (path) => {
  await app.unchanging(async () => {
    for (const user of [{ refused: 'create' }, { isMuted: true }])
      expect((await send(`POST /${path}/1/like`, user)).status).toBe(403);
  });
  await app.seed(Like, link);
  expect(
    (await app.unchanging(() => send(`DELETE /${path}/1/like`, { refused: 'destroy' }))).status,
  ).toBe(403);
});

it('takes bringing a soft-deleted like back for a create', async () => {
  await app.seed(Like, { ...link, deletedAt: new Date() });
  expect(
    (await app.unchanging(() => send('POST /docs/1/like', { refused: 'create' }))).status,
  ).toBe(403);
  expect((await send('POST /docs/1/like', { refused: 'update' })).status).toBe(200);
  expect(await app.stored('liking', 'id', 'deletedAt')).toEqual([[1, null]]);
});

it('writes a like that the DTO owns as a PATCH would, with server values and hooks', async () => {
  expect((await send('POST /owning/1/like')).body).toEqual({
    likes: [{ id: 1, via: 'app', person: 1 }],
  });
  expect(asked).toEqual(['create', 'saved']);
  expect(await app.refused(() => send('POST /owning/1/like', { id: 3 }))).toEqual([
    'person invalid',
  ]);
});

it("looks a key up in the field's scopes, and trusts an entity", async () => {
  await app.unchanging(async () => {
    for (const id of [2, 3, 9]) expect((await send(`POST /own/fans/${id}`)).status).toBe(403);
  });
  expect((await send('POST /own/trusted/2')).status).toBe(201);
  expect(await app.stored('doc_fan', 'personId')).toEqual([1, 2]);
});

it('changes neither the DELETE nor the tag of another resource', async () => {
  const { headers } = await send('GET /reading/1');
  await app.seed(Like, link);
  expect(
    (await app.send('PATCH /reading/1', {}, { headers: { 'if-match': headers.etag } })).status,
  ).toBe(200);
  expect((await app.unchanging(() => send('DELETE /reading/1'))).status).toBe(409);
});

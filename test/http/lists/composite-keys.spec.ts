import { DocumentBuilder } from '@nestjs/swagger';
import { Field, Serializer } from 'nestjs-relational-serializer';
import { createSerializerDocument } from 'nestjs-relational-serializer/openapi';
import { Column, Entity, JoinColumn, ManyToOne, PrimaryColumn } from 'typeorm';
import { ADAPTERS, TestApp, useApp } from '../../support/app.js';
import { Numbered, resource } from '../../support/recipes.js';

@Entity()
class Seat {
  @PrimaryColumn({ length: 10 }) line: string;
  @PrimaryColumn() place: number;
  @Column({ default: false }) taken: boolean;
}

@Entity()
class Hall extends Numbered {}

@Entity()
class Door {
  @PrimaryColumn() hallId: number;
  @PrimaryColumn({ length: 10 }) side: string;
  @ManyToOne(() => Hall) @JoinColumn({ name: 'hallId' }) hall;
}

@Serializer(() => Seat)
class SeatDto {
  @Field() line;
  @Field() place;
  @Field() taken;
}

@Serializer(() => Hall)
class HallDto {}

@Serializer(() => Door)
class DoorDto {
  @Field() hallId;
  @Field() side;
}

const entities = [Seat, Hall, Door];

describe.each(ADAPTERS)('on %s, a resource over a composite key', (adapter) => {
  const app = useApp({
    adapter,
    entities,
    controllers: [
      resource('seats', SeatDto, { etag: true, createOnPut: true }),
      resource('places', SeatDto, { lookup: ['place', 'line'] }),
      resource('doors', DoorDto),
      resource('admin', SeatDto, { convention: 'json-server', paging: { maxSize: 2 } }),
      resource('halls/:hallId/doors', DoorDto, {
        parent: { dto: HallDto, relation: 'hall', param: 'hallId' },
      }),
    ],
  });

  it("names a row by each part, in the key's order or in that of `lookup`", async () => {
    await app.seed(Seat, { line: 'A', place: 2 }, { line: 'B', place: 1 });
    const { headers } = await app.send('POST /seats', { line: 'é/1', place: 1 });
    expect(headers.location).toBe('/seats/%C3%A9%2F1/1');
    expect(
      (
        await app.send(
          `PATCH ${headers.location}`,
          { taken: true },
          { headers: { 'if-match': headers.etag } },
        )
      ).body,
    ).toEqual({ line: 'é/1', place: 1, taken: true });
    expect((await app.send('GET /places/2/A')).body).toMatchObject({ line: 'A', place: 2 });
    const statuses: number[] = [];
    for (const line of ['GET /seats/A/1', 'GET /seats/A/x', 'GET /seats/A', 'DELETE /seats/B/1'])
      statuses.push((await app.send(line)).status);
    expect([...statuses, (await app.send('PUT /seats/C/3', {})).status]).toEqual([
      404, 404, 404, 204, 201,
    ]);
    expect((await app.stored('seat', 'place')).sort()).toEqual([1, 2, 3]);
  });

  it('takes a part that is a foreign key from the URL, or from the parent', async () => {
    await app.seed(Hall, {}, {});
    expect((await app.send('POST /halls/2/doors', { side: 'left' })).headers.location).toBe(
      '/halls/2/doors/left',
    );
    for (const url of ['/halls/2/doors/left', '/doors/2/left'])
      expect((await app.send(`GET ${url}`)).body).toEqual({ hallId: 2, side: 'left' });
    expect((await app.send('GET /halls/1/doors/left')).status).toBe(404);
  });

  it('is filtered and sorted by each part under json-server', async () => {
    await app.seed(Seat, ...['A', 'B', 'C', 'D'].map((line) => ({ line, place: 1 })));
    const { body } = await app.send(
      'GET /admin?place=1&line=A&line=B&line=C&_sort=line&_order=desc&_end=2',
    );
    expect(body.map(({ line }) => line)).toEqual(['C', 'B']);
  });

  it('has a typed parameter for each part in OpenAPI', () => {
    const { paths } = createSerializerDocument(app.nest, new DocumentBuilder().build()) as any;
    expect(paths['/seats/{line}/{place}'].delete.parameters.slice(0, 2)).toMatchObject([
      { name: 'line', schema: { type: 'string' } },
      { name: 'place', schema: { type: 'integer' } },
    ]);
  });
});

it.each([
  ['Seat.line with Seat.taken is not unique', SeatDto, { lookup: ['line', 'taken'] }],
  ['`param` is for a key of one column', SeatDto, { param: 'key' }],
  ['would let clients choose a related row', DoorDto, { createOnPut: true }],
])('refuses at boot: %s', async (message, dto, options) => {
  const app = new TestApp();
  const setup = {
    entities,
    controllers: [resource('x', dto, options)],
    orm: { synchronize: false },
  };
  await expect(app.start(setup).finally(() => app.stop())).rejects.toThrow(message);
});

import { once } from 'node:events';
import { get } from 'node:http';
import { Readable } from 'node:stream';
import { map } from 'rxjs';
import { Controller, Get } from '@nestjs/common';
import {
  Field,
  Rows,
  Serializer,
  SerializerRows,
  SlugRelated,
  UseSerializer,
} from 'nestjs-relational-serializer';
import { Column, Entity, ManyToOne } from 'typeorm';
import { ADAPTERS, range, useApp } from '../../support/app.js';
import { Numbered } from '../../support/recipes.js';

@Entity()
class Team extends Numbered {
  @Column() name: string;
}

@Entity()
class Member extends Numbered {
  @Column() name: string;
  @Column({ default: 'hash' }) password: string;
  @Column({ default: true }) isListed: boolean;
  @ManyToOne(() => Team) team: Team;
}

@Serializer(() => Member, { scope: () => ({ isListed: true }) })
class MemberDto {
  @Field() name: string;
  @SlugRelated('name') team: string;
}

let give: (rows: SerializerRows) => unknown;

@Controller('members')
@UseSerializer(MemberDto)
class MembersController {
  @Get(['all', 'all.csv']) all(@Rows() rows: SerializerRows) {
    return give(rows);
  }
}

async function* generate(items: unknown[]) {
  yield* items;
}

const SOURCES: [string, (items: unknown[]) => unknown][] = [
  ['a Readable', (items) => Readable.from(items)],
  ['a web stream', (items) => Readable.toWeb(Readable.from(items))],
  ['a generator', generate],
];

describe.each(ADAPTERS)('a stream from a handler on %s', (adapter) => {
  const app = useApp({
    adapter,
    entities: [Team, Member],
    controllers: [MembersController],
    // Only some versions of Nest can send a web Response.
    configure: (nest) =>
      nest.useGlobalInterceptors({
        intercept: (_, next) =>
          next.handle().pipe(map((body) => (body instanceof Response ? 'a Response' : body))),
      }),
  });
  let members: Member[];
  beforeEach(async () => {
    const [team] = await app.seed(Team, { name: 'red' });
    await app.seed(
      Member,
      { name: 'ann', team },
      { name: 'hid', isListed: false },
      { name: 'bob' },
    );
    members = await app.db.find(Member, { order: { id: 'ASC' } });
  });
  const SHOWN = '{"name":"ann","team":"red"}\n{"name":"bob","team":null}\n';

  it('shows a Set or an iterator as a list', async () => {
    for (give of [() => new Set(members), () => members.values()])
      expect((await app.send('GET /members/all')).body.map(({ name }) => name)).toEqual([
        'ann',
        'bob',
      ]);
  });

  it.each(SOURCES)('shows the rows of %s through the DTO, in its scope', async (_, streamOf) => {
    give = () => streamOf(members);
    expect(await app.send('GET /members/all')).toMatchObject({
      body: SHOWN,
      headers: { 'content-type': expect.stringContaining('ndjson') },
    });
    expect((await app.send('GET /members/all.csv?fields=name')).body).toBe(
      '\uFEFFname\r\nann\r\nbob\r\n',
    );
  });

  it.each(SOURCES)('passes the bytes of %s', async (_, streamOf) => {
    give = () => streamOf([Buffer.from('old '), 'pond']);
    expect((await app.send('GET /members/all')).body).toBe('old pond');
  });

  it('sends no row that follows bytes', async () => {
    give = () => generate(['text', members[0]]);
    await expect(app.send('GET /members/all')).rejects.toThrow();
  });

  it('sends nothing for an empty stream', async () => {
    give = () => generate([]);
    expect(await app.send('GET /members/all')).toMatchObject({ status: 200, body: '' });
  });

  it('passes rows of `rows.stream()`, which are shown already', async () => {
    give = (rows) => Readable.from(rows.stream());
    expect((await app.send('GET /members/all')).body).toBe(SHOWN);
  });

  it('loads the rows in batches', async () => {
    give = () => generate(range(1200).map(() => members[0]));
    let body = '';
    const statements = await app.statements(
      async () => ({ body } = await app.send('GET /members/all')),
    );
    expect(body.trim().split('\n')).toHaveLength(1200);
    expect(statements.length).toBeLessThan(20);
  });

  it('sends a row of an idle stream, and closes that when the client leaves', async () => {
    const source = new Readable({ objectMode: true, read() {} });
    const closed = new Promise((resolve) => source.once('close', resolve));
    source.push(members[0]);
    give = () => source;
    const [response] = await once(get(`${app.origin}/members/all`, { agent: false }), 'response');
    expect(String(await once(response, 'data'))).toBe('{"name":"ann","team":"red"}\n');
    response.destroy();
    await closed;
    expect(source.destroyed).toBe(true);
  });

  it('passes a web Response', async () => {
    give = () => new Response('old pond');
    expect((await app.send('GET /members/all')).body).toBe('a Response');
  });
});

import { Controller } from '@nestjs/common';
import { Field, Nested, ResourceController, Serializer } from 'nestjs-relational-serializer';
import {
  Column,
  Entity,
  Index,
  JoinColumn,
  ManyToOne,
  PrimaryColumn,
  PrimaryGeneratedColumn,
} from 'typeorm';
import { useApp } from '../../support/app.js';
import { IS_MYSQL, IS_SQLITE } from '../../support/database.js';
import { everyRow } from '../../support/dtos.js';
import { readingLittle } from '../../support/query-plans.js';

// Only SQLite lets a foreign key have another collation than its target.
const pairs: (string | undefined)[][] = [[undefined, undefined]];
if (IS_SQLITE) pairs.push(['NOCASE', 'BINARY'], ['BINARY', 'NOCASE']);

describe.each(pairs)('a text key with collation %s, pointed at with %s', (ofTarget, ofKey) => {
  @Entity()
  class Org {
    @PrimaryColumn({ type: 'varchar', length: 20, collation: ofTarget }) code: string;
    @Column({ unique: true }) email: string;
  }
  @Entity()
  class Doc {
    @PrimaryGeneratedColumn() id: number;
    @Column({ name: 'org_code', type: 'varchar', length: 20, nullable: true, collation: ofKey })
    orgCode;
    @ManyToOne(() => Org) @JoinColumn({ name: 'org_code' }) @Index() org;
  }
  @Serializer(() => Org)
  class OrgDto {
    @Field() email;
  }
  @Serializer(() => Doc, { scope: everyRow })
  class DocDto {
    @Field() id;
    @Nested(() => OrgDto) org;
  }
  @Serializer(() => Doc, { scope: () => ({ org: { email: 'a' } }) })
  class ScopedDto extends DocDto {}
  @Controller('docs')
  class Docs extends ResourceController(DocDto, { filters: ['org.email'] }) {}
  @Controller('scoped')
  class Scoped extends ResourceController(ScopedDto) {}
  const app = useApp({ entities: [Org, Doc], controllers: [Docs, Scoped] });

  it('gives a scope and a filter the rows that `find` gives', async () => {
    const other = IS_SQLITE ? 'ACME' : 'other';
    await app.db.insert(Org, { code: 'acme', email: 'a' });
    if (ofTarget !== 'NOCASE') await app.db.insert(Org, { code: other, email: 'b' });
    for (const orgCode of ['acme', other, null]) await app.db.insert(Doc, { orgCode });
    const ids = (rows) => rows.map(({ id }) => id);
    const found = ids(
      await app.db.find(Doc, { where: { org: { email: 'a' } }, order: { id: 'ASC' } }),
    );
    expect(found).toEqual(ofTarget === 'NOCASE' ? [1, 2] : [1]);
    for (const url of ['/scoped', '/docs?org.email=a'])
      expect(ids((await app.send(`GET ${url}`)).body.results)).toEqual(found);
    expect((await app.send('GET /scoped/2')).status).toBe(found.includes(2) ? 200 : 404);
  });

  if (ofTarget !== ofKey) return;
  it('finds them in the indexes', async () => {
    const size = Number(process.env.ROWS ?? 6000);
    await app.fill(Org, size, (n) => ({ code: `c${n}`, email: n === 9 ? 'a' : `e${n}` }));
    await app.db.query('INSERT INTO doc (org_code) SELECT code FROM org');
    await app.db.query(IS_MYSQL ? 'ANALYZE TABLE org, doc' : 'ANALYZE');
    for (const url of ['/scoped', '/docs?org.email=a'])
      await readingLittle(app, 0, async () =>
        expect((await app.send(`GET ${url}`)).body.count).toBe(1),
      );
  });
});

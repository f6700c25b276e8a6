import { randomBytes } from 'node:crypto';
import { Field, Nested, PrimaryKeyRelated, Serializer } from 'nestjs-relational-serializer';
import {
  Column,
  DeleteDateColumn,
  Entity,
  JoinTable,
  ManyToMany,
  ManyToOne,
  OneToMany,
  Tree,
  TreeParent,
  UpdateDateColumn,
} from 'typeorm';
import { range, TestApp } from '../../support/app.js';
import { IS_MYSQL, IS_POSTGRES, IS_SQLITE, IS_UNFRIENDLY } from '../../support/database.js';
import { Numbered, resource } from '../../support/recipes.js';
import { OTHER_SCHEMA } from '../../support/unfriendly.js';

@Entity('label')
class Label extends Numbered {
  @Column({ default: '' }) name: string;
  @DeleteDateColumn() deleted: Date;
}

@Entity('crate')
class Crate extends Numbered {
  @Column({ length: 20 }) name: string;
  @Column({ default: 7 }) size: number;
  @UpdateDateColumn() updated: Date;
  @OneToMany(() => Item, (item) => item.crate) items: any[];
  @ManyToMany(() => Label) @JoinTable({ name: 'crate_label' }) labels: any[];
}

@Entity('item')
class Item extends Numbered {
  @Column() name: string;
  @Column({ default: 1 }) count: number;
  @ManyToOne(() => Crate, (crate) => crate.items, { createForeignKeyConstraints: false })
  crate: any;
  @ManyToOne(() => Item, { onDelete: 'CASCADE' }) inside: any;
}

@Entity('folder')
@Tree('materialized-path')
class Folder extends Numbered {
  @TreeParent() parent: any;
}

@Entity('post')
class Post extends Numbered {
  @Column({ default: '' }) name: string;
  @DeleteDateColumn() deleted: Date;
  @ManyToOne(() => Post, (post) => post.replies) parent: any;
  @OneToMany(() => Post, (post) => post.parent) replies: any[];
}

@Serializer(() => Post)
class PostDto {
  @Field() id;
  @Field() name;
  @PrimaryKeyRelated() parent;
  @Nested(() => PostDto, { owned: true, pick: ['id', 'name'] }) replies;
}

@Serializer(() => Post)
class ThreadDto {
  @PrimaryKeyRelated({ reassign: true }) replies;
}

@Serializer(() => Item)
class ItemDto {
  @Field() id;
  @Field() name;
  @Field() count;
}

let beforeSave: ((crate, context) => unknown) | undefined;

@Serializer(() => Crate, { beforeSave: (crate, context) => beforeSave?.(crate, context) })
class CrateDto {
  @Field() id;
  @Field() name;
  @Field() size;
  @Nested(() => ItemDto, { owned: true }) items;
  @PrimaryKeyRelated() labels;
}

@Serializer(() => Label)
class LabelDto {
  @Field() name;
}

@Serializer(() => Folder)
class FolderDto {
  @PrimaryKeyRelated() parent;
}

const SECRET = 'what the database said';
let app: TestApp;
let refusals: any[];
let teardown: (() => Promise<unknown>) | undefined;

// Each test changes the schema, so each has a database of its own.
beforeEach(async () => {
  [refusals, beforeSave, teardown] = [[], undefined, undefined];
  app = await new TestApp().start({
    entities: [Label, Crate, Item, Folder, Post],
    controllers: [
      resource('crates', CrateDto, { bulk: true }),
      resource('labels', LabelDto),
      resource('folders', FolderDto),
      resource('posts', PostDto),
      resource('threads', ThreadDto),
    ],
    options: { errorFactory: (refusal) => void refusals.push(refusal) } as any,
    orm: IS_SQLITE
      ? {}
      : { poolSize: 1, ...(IS_POSTGRES && IS_UNFRIENDLY && { schema: OTHER_SCHEMA }) },
  });
  await app.seed(Label, {}, {});
  await app.send('POST /crates', { name: 'c', items: [{ name: 'a' }, { name: 'b' }], labels: [1] });
});
afterEach(async () => {
  await teardown?.();
  await app.stop();
});

async function run(...statements: string[]) {
  for (const statement of statements) await app.db.query(statement);
}

/** Adds a trigger that runs before each row's change. On PostgreSQL the row is then left alone. */
function trigger(event: string, table: string, when: string, action: string) {
  const head = `CREATE TRIGGER t BEFORE ${event} ON ${table} FOR EACH ROW`;
  if (IS_SQLITE) return run(`${head} WHEN ${when} BEGIN ${action}; END`);
  if (IS_MYSQL) return run(`${head} BEGIN IF ${when} THEN ${action}; END IF; END`);
  return run(
    `CREATE FUNCTION t() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN ${action}; RETURN NULL; END $$`,
    `${head} WHEN (${when} AND pg_trigger_depth() = 0) EXECUTE FUNCTION t()`,
  );
}

/** Sends a request that has to change nothing, and gives its status. */
async function statusOf(line: string, body?: unknown) {
  const response = await app.unchanging(() => app.send(line, body));
  expect(response.bytes.toString()).not.toContain(SECRET);
  return response.status;
}

const withItem = (name: string) => ({ name, items: [{ name: `in ${name}` }] });
const EDITS = { items: [1, 2].map((id) => ({ id, name: `new ${id}` })) };
const CHANGES: [string, string, string, string, unknown?][] = [
  ['INSERT', 'crate', "NEW.name = 'y'", 'POST /crates', ['x', 'y', 'z'].map(withItem)],
  ['INSERT', 'crate', "NEW.name = 'y'", 'POST /crates', withItem('y')],
  ['INSERT', 'crate_label', '1 = 1', 'PATCH /crates/1', { name: 'n', labels: [1, 2] }],
  ['UPDATE', 'crate', '1 = 1', 'PATCH /crates/1', { name: 'n', items: [] }],
  ['UPDATE', 'item', 'OLD.id = 2', 'PATCH /crates/1', EDITS],
  ['UPDATE', 'label', '1 = 1', 'DELETE /labels/2'],
  ['UPDATE', 'folder', '1 = 1', 'POST /folders', { parent: null }],
  ['DELETE', 'item', 'OLD.id = 2', 'PATCH /crates/1', { items: [] }],
  ['DELETE', 'crate', '1 = 1', 'DELETE /crates/1'],
];

describe.each(
  CHANGES.map(([event, table, when, line, body]) => ({ event, table, when, line, body })),
)('a trigger before $event on $table, in $line,', ({ event, table, when, line, body }) => {
  it('gives a 409 when it raises an error or passes over a row', async () => {
    const raise = IS_POSTGRES
      ? `RAISE '${SECRET}'`
      : IS_SQLITE
        ? `SELECT RAISE(ABORT, '${SECRET}')`
        : `SIGNAL SQLSTATE '45000' SET MESSAGE_TEXT = '${SECRET}'`;
    await trigger(event, table, when, raise);
    expect(await statusOf(line, body)).toBe(409);
    expect(refusals[0].cause.message).toContain(SECRET);
    expect(Object.keys(refusals[0])).not.toContain('cause');
    // MySQL's triggers cannot pass over a row.
    if (IS_MYSQL) return;
    await run(...(IS_SQLITE ? ['DROP TRIGGER t'] : ['DROP FUNCTION t CASCADE']));
    await trigger(event, table, when, IS_SQLITE ? 'SELECT RAISE(IGNORE)' : 'NULL');
    // Under row-level security, a row that is passed over is put down to that.
    const [{ secured }] = IS_POSTGRES
      ? await app.db.query(`SELECT row_security_active('${table}') AS secured`)
      : [{ secured: false }];
    expect(await statusOf(line, body)).toBe(secured && event !== 'INSERT' ? 403 : 409);
  });
});

/** Has the database store other values than an update sets, in the rows that meet a condition. */
function rewrite(table: string, when: string, values: Record<string, string>) {
  const entries = Object.entries(values).map(([name, value]) => {
    const column = app.dataSource.driver.escape(name);
    return [column, value || `OLD.${column}`];
  });
  const set = (to: string) => entries.map(([column, value]) => `${to}${column} = ${value}`);
  if (IS_MYSQL) return trigger('UPDATE', table, when, `SET ${set('NEW.')}`);
  if (IS_POSTGRES) return trigger('UPDATE', table, when, `${set('NEW.').join('; ')}; RETURN NEW`);
  return run(`CREATE TRIGGER t AFTER UPDATE ON ${table} WHEN ${when}
    BEGIN UPDATE ${table} SET ${set('')} WHERE id = OLD.id; END`);
}

/** Stores post 1 with the replies 2 and 3, and post 4 with none. */
function seedPosts() {
  const replies = ['b', 'c'].map((name) => ({ name, parent: { id: 1 } }));
  return app.seed(Post, { name: 'a' }, ...replies, { name: 'd' });
}

describe('a trigger that keeps old values', () => {
  it('gives a 409 for a soft delete, a detach or a move that it undoes', async () => {
    await seedPosts();
    await rewrite('post', 'OLD.id = 2', { deleted: '', parentId: '' });
    await app.seed(Post, { parent: { id: 2 } });
    expect([
      await statusOf('DELETE /posts/2'),
      await statusOf('DELETE /posts/1'),
      await statusOf('PATCH /posts/1', { name: 'n', replies: [{ id: 3 }] }),
      await statusOf('PATCH /posts/2', { name: 'n', parent: null }),
      await statusOf('PATCH /posts/2', { parent: 4 }),
      await statusOf('PATCH /threads/1', { replies: [] }),
      await statusOf('PATCH /threads/4', { replies: [2] }),
    ]).toEqual(Array(7).fill(409));
    const move = app.serializer.update(PostDto, { id: 2 }, { parent: 4 }, { partial: true });
    await expect(move).rejects.toMatchObject({ status: 409 });
    // The read of the response is what confirms a move.
    const sent = await app.statements(() => app.send('PATCH /posts/3', { parent: 4 }));
    expect(sent.slice(-3).map((text) => text.split(' ')[0])).toEqual([
      'UPDATE',
      expect.stringMatching(/SELECT|WITH/),
      'COMMIT',
    ]);
    expect((await app.send('DELETE /posts/4')).status).toBe(204);
  });

  it("gives a 409 when it keeps a node's place in a tree", async () => {
    await rewrite('folder', '1 = 1', { mpath: '' });
    expect(await statusOf('POST /folders', { parent: null })).toBe(409);
  });

  it('has the last word on other values, which the response shows', async () => {
    await seedPosts();
    await rewrite('post', '1 = 1', { name: 'lower(NEW.name)' });
    for (const name of ['A', 'X']) {
      const replies = [2, 3].map((id) => ({ id, name: id === 2 ? 'B' : name }));
      const { body } = await app.send('PATCH /posts/1', { name, replies });
      const stored = name.toLowerCase();
      expect(body).toMatchObject({ name: stored, replies: [{ name: 'b' }, { name: stored }] });
    }
  });
});

it('accepts a delete that a cascade has shortened', async () => {
  await app.db.update(Item, 2, { inside: { id: 1 } });
  expect((await app.send('PATCH /crates/1', { items: [] })).status).toBe(200);
  expect(await app.db.count(Item)).toBe(0);
});

it("answers 500 when a trigger refuses a hook's own statement", async () => {
  const raise = IS_MYSQL ? "SIGNAL SQLSTATE '45000'" : "SELECT RAISE(ROLLBACK, 'no')";
  await trigger('UPDATE', 'label', '1 = 1', IS_POSTGRES ? "RAISE 'no'" : raise);
  beforeSave = (_, { manager }) =>
    manager.update(Label, 1, { name: 'x' }).catch((error) => IS_MYSQL && Promise.reject(error));
  expect(await statusOf('POST /crates', { name: 'n' })).toBe(500);
});

it('answers 500 when the keys have run out', async () => {
  const last = IS_SQLITE ? '9223372036854775807' : '2147483647';
  if (IS_POSTGRES) await run(`SELECT setval('crate_id_seq', ${last})`);
  else await run(`INSERT INTO crate (id, name) VALUES (${last}, 'last')`);
  expect(await statusOf('POST /crates', { name: 'n' })).toBe(500);
  if (!IS_POSTGRES) return;
  await run('ALTER SEQUENCE crate_id_seq AS bigint');
  expect(await statusOf('POST /crates', { name: 'n' })).toBe(500);
});

if (!IS_SQLITE) {
  it('answers 400 when a path outgrows its column', async () => {
    await run(`ALTER TABLE folder ${IS_MYSQL ? 'MODIFY mpath' : 'ALTER mpath TYPE'} varchar(5)`);
    for (const parent of [null, 1]) await app.send('POST /folders', { parent });
    expect(await app.refused(() => app.send('POST /folders', { parent: 2 }))).toEqual([
      'max_length',
    ]);
  });
}

if (IS_MYSQL) {
  it("never stores a hook's value cut short, whatever the sql_mode", async () => {
    beforeSave = (crate) => (crate.name = 'x'.repeat(21));
    expect(await statusOf('POST /crates', { name: 'n' })).toBe(500);
    await run("SET SESSION sql_mode = ''");
    expect(await statusOf('PATCH /crates/1', { name: 'n' })).toBe(500);
  });
}

if (IS_POSTGRES) {
  describe('a trigger that moves rows to a child table', () => {
    beforeEach(() => run('CREATE TABLE moved () INHERITS (crate)'));
    const pairs = () =>
      app.db.query(
        'SELECT c.name AS crate, i.name AS item FROM moved c JOIN item i ON i."crateId" = c.id ORDER BY 1',
      );

    it.each([[['x']], [['x', 'kept', 'y']]])('leaves the insert of %j accepted', async (names) => {
      await trigger('INSERT', 'crate', "NEW.name <> 'kept'", 'INSERT INTO moved VALUES (NEW.*)');
      const { status, body } = await app.send('POST /crates', names.map(withItem));
      expect([status, body.map(({ id, name, size }) => [id, name, size])]).toEqual([
        201,
        (await app.stored('crate', 'id', 'name', 'size')).slice(1),
      ]);
      expect(await pairs()).toEqual(
        names.filter((name) => name !== 'kept').map((crate) => ({ crate, item: `in ${crate}` })),
      );
    });

    it('leaves an update accepted', async () => {
      const move = 'DELETE FROM ONLY crate WHERE id = OLD.id; INSERT INTO moved VALUES (NEW.*)';
      await run('TRUNCATE crate_label');
      await trigger('UPDATE', 'crate', 'true', move);
      expect((await app.send('PATCH /crates/1', { name: 'n' })).body).toMatchObject({ name: 'n' });
      expect(await app.stored('moved', 'name')).toEqual(['n']);
    });
  });

  it('answers 409 when a deferred trigger refuses the commit', async () => {
    await run(
      `CREATE FUNCTION t() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN RAISE '${SECRET}'; END $$`,
      'CREATE CONSTRAINT TRIGGER t AFTER UPDATE ON crate INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION t()',
    );
    expect(await statusOf('PATCH /crates/1', { name: 'n' })).toBe(409);
  });

  describe('a role under row-level security', () => {
    /** Has the app's one connection act as a new role, after some statements about that role. */
    async function restrict(table: string, ...statements: string[]) {
      const role = `serializer_${randomBytes(6).toString('hex')}`;
      const [{ schema }] = await app.db.query('SELECT current_schema() AS schema');
      teardown = () => run('SET ROLE NONE', `DROP OWNED BY ${role}`, `DROP ROLE ${role}`);
      await run(
        'SET ROLE NONE',
        `CREATE ROLE ${role}`,
        ...['SCHEMA', 'ALL TABLES IN SCHEMA', 'ALL SEQUENCES IN SCHEMA'].map(
          (what) => `GRANT ALL ON ${what} ${schema} TO ${role}`,
        ),
        `ALTER TABLE ${table} ENABLE ROW LEVEL SECURITY`,
        `CREATE POLICY base ON ${table} USING (true)`,
        ...statements.map((statement) => statement.replace('ROLE', role)),
        `SET ROLE ${role}`,
      );
    }

    it.each([
      ['crate', 'DELETE USING (false)', 'DELETE /crates/1', undefined],
      ['item', 'DELETE USING (id = 1)', 'PATCH /crates/1', { items: [] }],
      ['crate', 'UPDATE USING (false)', 'PATCH /crates/1', { name: 'n' }],
      ['crate', 'UPDATE USING (true) WITH CHECK (size < 9)', 'PATCH /crates/1', { size: 9 }],
      ['item', "INSERT WITH CHECK (name <> 'in x')", 'POST /crates', withItem('x')],
      ['crate_label', 'DELETE USING (false)', 'PATCH /crates/1', { labels: [] }],
    ])('gets a 403 from a policy on %s for %s', async (table, policy, line, body) => {
      await restrict(table, `CREATE POLICY p ON ${table} AS RESTRICTIVE FOR ${policy}`);
      expect(await statusOf(line, body)).toBe(403);
      expect((await app.send('PATCH /crates/99', {})).status).toBe(404);
    });

    it('may repeat a child that it can only read, and gets a 403 for any change to it', async () => {
      await seedPosts();
      await restrict('post', 'CREATE POLICY p ON post AS RESTRICTIVE FOR UPDATE USING (id <> 2)');
      expect([
        await statusOf('PATCH /posts/1', { replies: [{ id: 3 }] }),
        await statusOf('PATCH /posts/1', { replies: { remove: [{ id: 2 }] } }),
        await statusOf('PATCH /posts/1', { replies: [{ id: 2, name: 'n' }, { id: 3 }] }),
        await statusOf('DELETE /posts/1'),
        await statusOf('PATCH /threads/1', { replies: [3] }),
        await statusOf('PATCH /threads/4', { replies: [2] }),
      ]).toEqual(Array(6).fill(403));
      const replies = [
        { id: 2, name: 'b' },
        { id: 3, name: 'n' },
      ];
      expect((await app.send('PATCH /posts/1', { replies })).body).toMatchObject({ replies });
      expect(await app.stored('post', 'name')).toEqual(['a', 'b', 'd', 'n']);
    });

    it('gets a 403 for dropping a child that it may neither update nor delete', async () => {
      const policies = ['UPDATE', 'DELETE'].map(
        (verb) => `CREATE POLICY no_${verb} ON item AS RESTRICTIVE FOR ${verb} USING (false)`,
      );
      await restrict('item', ...policies);
      expect(await statusOf('PATCH /crates/1', { items: [] })).toBe(403);
      expect(await statusOf('DELETE /crates/1')).toBe(403);
    });

    it('gets a 500 for a missing GRANT', async () => {
      await restrict('item', 'REVOKE INSERT, DELETE ON item FROM ROLE');
      expect(
        await statusOf(
          'POST /crates',
          range(2).map((n) => withItem(`${n}`)),
        ),
      ).toBe(500);
      expect(await statusOf('DELETE /crates/1')).toBe(500);
    });
  });
}

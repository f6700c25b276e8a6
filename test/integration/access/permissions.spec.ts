import { Transform } from 'class-transformer';
import { Matches } from 'class-validator';
import fc from 'fast-check';
import {
  Field,
  FromContext,
  HiddenFor,
  Nested,
  PrimaryKeyRelated,
  ReadOnly,
  Serializer,
  SlugRelated,
} from 'nestjs-relational-serializer';
import {
  Column,
  Entity,
  JoinColumn,
  JoinTable,
  ManyToMany,
  ManyToOne,
  OneToMany,
  Unique,
} from 'typeorm';
import { useApp } from '../../support/app.js';
import { everyRow } from '../../support/dtos.js';
import { Numbered, resource } from '../../support/recipes.js';

@Entity('org')
class Org extends Numbered {}

@Entity('person')
@Unique(['orgId', 'number'])
class Person extends Numbered {
  @Column({ unique: true }) name: string;
  @Column({ default: 1 }) orgId: number;
  @Column({ nullable: true }) number: number;
}

@Entity('label')
class Label extends Numbered {
  @Column({ unique: true }) name: string;
  @Column({ default: 0 }) orgId: number;
  @Column({ default: '' }) colour: string;
}

@Entity('project')
class Project extends Numbered {
  @Column({ default: '' }) name: string;
  @Column() orgId: number;
  @ManyToOne(() => Org) org: any;
  @Column({ nullable: true }) leadNumber: number;
  @ManyToOne(() => Person, { createForeignKeyConstraints: false })
  @JoinColumn([
    { name: 'orgId', referencedColumnName: 'orgId' },
    { name: 'leadNumber', referencedColumnName: 'number' },
  ])
  lead: any;
  @Column({ type: 'simple-json', nullable: true }) settings: any;
  @OneToMany(() => Task, (task) => task.project) tasks: any[];
  @ManyToMany(() => Label) @JoinTable({ name: 'project_label' }) labels: any[];
  @OneToMany(() => Vote, (vote) => vote.project) votes: any[];
}

@Entity('task')
class Task extends Numbered {
  @Column({ default: '' }) title: string;
  @Column({ default: 1 }) orgId: number;
  @Column({ default: false }) locked: boolean;
  @ManyToOne(() => Project, (project) => project.tasks, { onDelete: 'CASCADE' }) project: any;
}

@Entity('vote')
class Vote extends Numbered {
  @Column({ default: 1 }) orgId: number;
  @ManyToOne(() => Project, (project) => project.votes, { onDelete: 'CASCADE' }) project: any;
  @ManyToOne(() => Person) person: any;
}

const scope = ({ user }: any) => ({ orgId: user?.org });
const ownOrg = ({ user }: any) => user.org;
const notStaff = ({ user }: any) => !user?.isStaff;
const asked: string[] = [];

@Serializer(() => Org)
class OrgDto {
  @Field() id;
}

@Serializer(() => Task, {
  scope,
  allow: ({ action }, task) => (asked.push(`${action} ${task.title}`), !task.locked),
})
class TaskDto {
  @Field() id;
  @Field() title;
  @Field() orgId;
  @Field() locked;
}

@Serializer(() => Vote, { scope })
class VoteDto {
  @Field() id;
}

@Serializer(() => Person)
class UserDto {
  @Field() @Matches(/^[a-z]+$/) @ReadOnly('update') name;
  @Field() number;
}

/** A DTO of projects with some decorated properties. */
function projectDto(fields: Record<string, PropertyDecorator[]>, options = {}): any {
  class Dto {}
  for (const [name, decorators] of Object.entries(fields))
    for (const decorate of decorators) decorate(Dto.prototype, name);
  Serializer(() => Project, { scope: everyRow, ...options })(Dto);
  return Dto;
}

const app = useApp({
  entities: [Org, Person, Label, Project, Task, Vote],
  controllers: [resource('users', UserDto, { lookup: 'name', createOnPut: true })],
});
const user = { id: 1, org: 1 };
const patch = (dto, body, as: any = user) =>
  app.serializer.update(dto, { id: 1 }, body, { partial: true, user: as });
const statusOf = (call: Promise<unknown>) =>
  call.then(
    () => 200,
    (error) => error.getStatus?.() ?? Promise.reject(error),
  );
const refusal = (call: () => Promise<unknown>) => app.unchanging(() => statusOf(call()));

async function seed() {
  await app.seed(Org, {}, {});
  await app.seed(Person, { name: 'ann', number: 1 }, { name: 'SECRET bob', orgId: 2, number: 2 });
  const settings = { theme: 'dark', plan: 'free' };
  await app.fill(Project, 2, (n) => ({
    name: n === 1 ? 'ours' : 'SECRET project',
    orgId: n,
    settings,
  }));
  await app.db.insert(Task, [
    { title: 'open', project: { id: 1 }, orgId: 1, locked: false },
    { title: 'locked', project: { id: 1 }, orgId: 1, locked: true },
  ]);
  asked.length = 0;
}
beforeEach(seed);

describe('a rule on a column', () => {
  const org = [Nested(() => OrgDto)];

  it.each([
    ['@FromContext', FromContext(ownOrg), 200],
    ['@ReadOnly', ReadOnly(notStaff), 400],
    ['`reject: false`', ReadOnly(notStaff, { reject: false }), 200],
    ['@HiddenFor', HiddenFor((_, project) => project.orgId === 1), 400],
  ])('binds every field that writes it: %s', async (_, rule, status) => {
    class Group {
      @Nested(() => OrgDto) org;
    }
    const orgId = [Field(), rule];
    expect([
      await refusal(() => patch(projectDto({ orgId, org }), { org: 2 })),
      await refusal(() =>
        patch(projectDto({ org: [...org, rule], orgId: [Field()] }), { orgId: 2 }),
      ),
      await refusal(() =>
        patch(projectDto({ orgId, in: [Nested(() => Group, { source: '.' })] }), {
          in: { org: 2 },
        }),
      ),
    ]).toEqual([status, status, status]);
  });

  it('binds nothing where it does not apply, or where the field only shows the column', async () => {
    await patch(
      projectDto({ orgId: [Field(), ReadOnly(notStaff)], org }),
      { org: 2 },
      { isStaff: true },
    );
    expect(await app.stored('project', 'orgId')).toEqual([2, 2]);
    await patch(projectDto({ orgId: [Field()], org: [...org, ReadOnly()] }), { orgId: 1 });
    expect(await app.stored('project', 'orgId')).toEqual([1, 2]);
  });

  it('binds a composite foreign key that includes it', async () => {
    const lead = [Nested(() => UserDto, { lookup: 'name' })];
    const dto = projectDto({ orgId: [Field(), FromContext(ownOrg)], lead });
    expect(await app.refused(() => patch(dto, { lead: 'SECRET bob' }))).toEqual([
      'lead does_not_exist',
    ]);
    await patch(dto, { lead: 'ann' });
    expect(await app.stored('project', 'orgId', 'leadNumber')).toEqual([
      [1, 1],
      [2, null],
    ]);
  });

  it('keeps a JSON key when the value around it is written', async () => {
    class Settings {
      @Field() theme;
      @Field() @ReadOnly() plan;
    }
    const whole = projectDto({
      settings: [Field()],
      plan: [Field({ source: 'settings.plan' }), ReadOnly(notStaff)],
    });
    expect(
      await app.refused(() => patch(whole, { settings: { theme: 'light', plan: 'paid' } })),
    ).toEqual(['settings.plan read_only']);
    await patch(whole, { settings: { theme: 'light' } });
    expect((await app.db.findOneByOrFail(Project, { id: 1 })).settings).toEqual({
      theme: 'light',
      plan: 'free',
    });
    for (const dto of [whole, projectDto({ settings: [Nested(() => Settings)] })]) {
      expect(await app.refused(() => patch(dto, { settings: null }))).toEqual([
        'settings protected',
      ]);
    }
  });
});

it("holds the key of a PUT that creates to its field's rules", async () => {
  expect(await app.refused(() => app.send('PUT /users/%3Cb%3EX', {}))).toEqual(['name matches']);
  expect((await app.send('PUT /users/cy', {})).status).toBe(201);
});

it('refuses a destroy that would take a hidden join row or child along', async () => {
  const voters = [PrimaryKeyRelated({ source: 'votes.person', serializer: () => VoteDto })];
  const destroy = (fields) =>
    app.serializer.destroy(projectDto(fields), { id: 1 }, { user } as any);
  await app.seed(Vote, { project: { id: 1 }, person: { id: 1 }, orgId: 2 });
  expect(await refusal(() => destroy({ voters }))).toBe(409);
  expect(await refusal(() => destroy({ votes: [Nested(() => VoteDto, { owned: true })] }))).toBe(
    409,
  );
  await app.db.update(Vote, 1, { orgId: 1 });
  await destroy({ voters });
  expect(await app.db.count(Vote)).toBe(0);
});

describe('get-or-create', () => {
  const hooks: string[] = [];

  @Serializer(() => Label, {
    validate: ({ name }) => (name === 'banned' ? 'is banned' : undefined),
    allow: (_, { name }) => name !== 'staff',
    beforeSave: (label) => void (label.colour = 'red'),
    afterSave: ({ id, name }) => hooks.push(`${id} ${name}`),
  })
  class LabelDto {
    @Field()
    @Transform(({ value }) => value.toLowerCase(), { toClassOnly: true })
    @Matches(/^[a-z]+$/)
    name;
    @Field() @FromContext(ownOrg) orgId;
  }

  it.each([
    ['a nested DTO', Nested(() => LabelDto, { lookup: 'name', create: true })],
    ['a slug', SlugRelated('name', { create: true, serializer: () => LabelDto })],
  ])("runs the target's rules and hooks through %s", async (_, labels) => {
    const dto = projectDto({ labels: [labels] });
    expect(await app.refused(() => patch(dto, { labels: ['a b', 'banned'] }))).toEqual([
      'labels.0 matches',
      'labels.1 invalid',
    ]);
    expect(await refusal(() => patch(dto, { labels: ['staff'] }))).toBe(403);
    hooks.length = 0;
    await patch(dto, { labels: ['bob', ' bob', 'Bob\t'] });
    expect([await app.stored('label', 'name', 'orgId', 'colour'), hooks]).toEqual([
      [['bob', 1, 'red']],
      ['1 bob'],
    ]);
  });
});

describe('allow', () => {
  const owned = projectDto({ name: [Field()], tasks: [Nested(() => TaskDto, { owned: true })] });

  it('is asked for each row that is written, with its own action', async () => {
    await patch(owned, { tasks: [{ id: 1, title: 'new title' }, { id: 2 }, { title: 'added' }] });
    await patch(owned, { tasks: { remove: [3] } });
    expect(asked).toEqual(['update open', 'create added', 'destroy added']);
  });

  it.each<[string, () => Promise<unknown>]>([
    [
      'an update',
      () => app.serializer.update(TaskDto, { id: 2 }, { locked: false }, { user } as any),
    ],
    ['updateMany', () => app.serializer.updateMany(TaskDto, {}, { title: 'x' }, { user } as any)],
    ['a destroy', () => app.serializer.destroy(TaskDto, { id: 2 }, { user } as any)],
    ['a nested create', () => patch(owned, { tasks: { add: [{ locked: true }] } })],
    ['a nested update', () => patch(owned, { tasks: { add: [{ id: 2, title: 'x' }] } })],
    ['a removal', () => patch(owned, { tasks: { remove: [2] } })],
    ['an omission', () => patch(owned, { tasks: [1] })],
    ["the parent's destroy", () => app.serializer.destroy(owned, { id: 1 }, { user } as any)],
    ['a detach', () => patch(projectDto({ tasks: [Nested(() => TaskDto)] }), { tasks: [] })],
    [
      'a field that names no DTO',
      () =>
        patch(
          projectDto({ tasks: [SlugRelated('title', { owned: true, serializer: 'unscoped' })] }),
          { tasks: [] },
        ),
    ],
    [
      'a move',
      () =>
        app.serializer.create(
          projectDto({ orgId: [Field()], tasks: [Nested(() => TaskDto, { reassign: true })] }),
          { orgId: 1, tasks: [2] },
          { user } as any,
        ),
    ],
  ])('refuses %s', async (_, call) => expect(await refusal(call)).toBe(403));
});

describe('a write', () => {
  const fields = {
    name: [Field()],
    orgId: [Field()],
    tasks: [Nested(() => TaskDto, { owned: true })],
  };

  it('stays inside the scope at every depth', async () => {
    const dto = projectDto(fields, { scope });
    expect(await refusal(() => app.serializer.create(dto, { orgId: 2 }, { user } as any))).toBe(
      403,
    );
    expect(await refusal(() => patch(dto, { orgId: 2 }))).toBe(403);
    await expect(patch(dto, { tasks: { add: [{}, { orgId: 2 }] } })).rejects.toMatchObject({
      response: { issues: [{ path: ['tasks', 'add', 1], code: 'forbidden' }] },
    });
    expect(await app.db.count(Task)).toBe(2);
  });

  it('creates no target outside its writeScope', async () => {
    @Serializer(() => Label, { allow: () => true, writeScope: () => ({ name: 'fine' }) })
    class LabelDto {
      @Field() name;
    }
    const dto = projectDto({ labels: [Nested(() => LabelDto, { lookup: 'name', create: true })] });
    expect(await refusal(() => patch(dto, { labels: ['other'] }))).toBe(403);
    await patch(dto, { labels: ['fine'] });
    expect(await app.stored('label', 'name')).toEqual(['fine']);
  });

  it('may leave it where writeScope says so', async () => {
    const dto = projectDto(fields, { scope, writeScope: () => ({ name: 'handed over' }) });
    expect(await refusal(() => patch(dto, { orgId: 2 }))).toBe(403);
    await patch(dto, { orgId: 2, name: 'handed over' });
    expect(await app.stored('project', 'orgId')).toEqual([2, 2]);
  });
});

it('shows and changes nothing that it may not, for random DTOs and requests of two tenants', async () => {
  const RULES = {
    none: [],
    readOnly: [ReadOnly(notStaff)],
    hidden: [HiddenFor(notStaff)],
    byRow: [ReadOnly((_, row) => row.name !== undefined)],
    ignored: [ReadOnly(notStaff, { reject: false })],
  };
  const rule = fc.constantFrom(...(Object.keys(RULES) as (keyof typeof RULES)[]));
  const shape = fc.record({
    name: rule,
    plan: rule,
    org: fc.constantFrom('server', 'ruled', 'open'),
    tasks: fc.constantFrom(
      { owned: true },
      { owned: true, onOmit: 'detach' as const },
      {},
      { reassign: true },
      { onOmit: 'delete' as const },
    ),
    labels: fc.constantFrom({}, { create: true }, { owned: true, onOmit: 'delete' as const }),
  });
  const id = fc.integer({ min: 1, max: 4 });
  const listOf = (item) =>
    fc.oneof(
      fc.array(item, { maxLength: 3 }),
      fc.record({ add: fc.array(item, { maxLength: 2 }), remove: fc.array(id, { maxLength: 2 }) }),
    );
  const some = (model) => fc.record(model, { requiredKeys: [], noNullPrototype: true });
  const tenant = fc.constantFrom(1, 2);
  const body = some({
    name: fc.constant('changed'),
    plan: fc.constant('paid'),
    settings: fc.constantFrom(null, {}, { plan: 'paid' }, { theme: 'light' }),
    org: tenant,
    tasks: listOf(
      fc.oneof(
        id,
        some({ id, title: fc.constant('changed'), orgId: tenant, locked: fc.boolean() }),
      ),
    ),
    labels: fc.array(fc.constantFrom('ours', 'theirs', 'new'), { maxLength: 2 }),
    voters: listOf(tenant),
  });
  const request = fc.tuple(
    fc.constantFrom('create', 'update', 'update', 'update', 'updateMany', 'destroy'),
    fc.constantFrom(1, 1, 1, 2),
    body,
  );

  @Serializer(() => Label, { allow: () => true, scope })
  class TenantLabelDto {
    @Field() name;
    @Field() @FromContext(ownOrg) orgId;
    @Field() @ReadOnly() colour;
  }

  /** All that the user of org 1 may not change, as text. */
  async function offLimits({ name, plan }) {
    const theirs = (table) =>
      app.db.query(
        `SELECT * FROM ${table} WHERE ${app.dataSource.driver.escape('orgId')} <> 1 ORDER BY id`,
      );
    const first = await app.db.findOneBy(Project, { id: 1 });
    return {
      tenants: [
        await theirs('project'),
        await theirs('task'),
        await theirs('label'),
        await theirs('vote'),
      ],
      locked: await app.db.query('SELECT * FROM task WHERE id = 2'),
      name: name === 'none' || first?.name,
      plan: plan === 'none' || first?.settings?.plan,
      theirLinks: (await app.stored('project_label', 'projectId', 'labelId')).filter(
        ([, label]) => label === 2,
      ),
    };
  }

  let accepted = 0;
  const property = fc.asyncProperty(
    shape,
    fc.array(request, { minLength: 3, maxLength: 6 }),
    async (rules, requests) => {
      await app.empty();
      await seed();
      await app.seed(
        Task,
        { title: 'SECRET task', orgId: 2, project: { id: 1 } },
        { title: 'SECRET other', orgId: 2, project: { id: 2 } },
      );
      await app.seed(
        Label,
        { name: 'ours', orgId: 1 },
        { name: 'theirs', orgId: 2, colour: 'SECRET' },
      );
      await app.seed(Vote, { project: { id: 1 }, person: { id: 2 }, orgId: 2 });
      await app.db.createQueryBuilder().relation(Project, 'labels').of(1).add([1, 2]);
      const orgId = {
        server: [Field(), FromContext(ownOrg)],
        ruled: [Field(), ReadOnly(notStaff)],
        open: [Field(), ReadOnly()],
      }[rules.org];
      const dto = projectDto(
        {
          name: [Field(), ...RULES[rules.name]],
          orgId,
          org: [Nested(() => OrgDto)],
          settings: [Field()],
          plan: [Field({ source: 'settings.plan' }), ...RULES[rules.plan]],
          tasks: [Nested(() => TaskDto, rules.tasks)],
          labels: [Nested(() => TenantLabelDto, { lookup: 'name', ...rules.labels })],
          voters: [PrimaryKeyRelated({ source: 'votes.person', serializer: () => VoteDto })],
        },
        { scope },
      );
      const call = { user, partial: true } as any;
      // The loop also takes the requests that are added on the way.
      const queue = [...requests];
      for (const [action, target, sent] of queue) {
        const before = await offLimits(rules);
        const calls = {
          create: () => app.serializer.create(dto, { org: 1, ...sent }, call),
          update: () => app.serializer.update(dto, { id: target }, sent, call),
          updateMany: () => app.serializer.updateMany(dto, {}, sent, call),
          destroy: () => app.serializer.destroy(dto, { id: target }, call).then(() => []),
        };
        const answer = await calls[action]().then(
          (rows) => (accepted++, app.serializer.render(dto, rows, call)),
          // A new project lacks its org where nothing may set it, which is the DTO's fault.
          (error) =>
            error.getResponse?.() ??
            (rules.org === 'ruled' && action === 'create' ? '' : Promise.reject(error)),
        );
        expect(JSON.stringify(answer)).not.toMatch(
          rules.name === 'hidden' ? /SECRET|"name":"ours","orgId":1,"org"/ : /SECRET/,
        );
        expect(await offLimits(rules)).toEqual(before);
        // A client that is refused tries again without the keys that it was refused for.
        const refused = (answer.issues ?? []).map(({ path }) => path[0]);
        const kept = Object.entries(sent).filter(([key]) => !refused.includes(key));
        if (kept.length < Object.keys(sent).length)
          queue.push([action, target, Object.fromEntries(kept)]);
      }
    },
  );
  const numRuns = Number(process.env.RUNS ?? 30);
  await fc.assert(property, { seed: Number(process.env.SEED ?? 12), numRuns });
  expect(accepted).toBeGreaterThan(numRuns / 4);
}, 3_600_000);

import { Controller, ForbiddenException, UseGuards } from '@nestjs/common';
import { DocumentBuilder } from '@nestjs/swagger';
import { Transform } from 'class-transformer';
import { MinLength } from 'class-validator';
import {
  Can,
  Field,
  HiddenFor,
  Nested,
  Policy,
  PrimaryKeyRelated,
  ReadOnly,
  ResourceController,
  Serializer,
  SlugRelated,
  WriteOnly,
  type Abilities,
} from 'nestjs-relational-serializer';
import { createSerializerDocument } from 'nestjs-relational-serializer/openapi';
import { Column, Entity, JoinTable, ManyToMany, ManyToOne, OneToMany } from 'typeorm';
import { ADAPTERS, range, SECRET, TestApp, useApp } from '../support/app.js';
import { brief } from '../support/http.js';
import { Numbered, resource } from '../support/recipes.js';
import { Dice } from './secrecy/dice.js';

@Entity('client')
class Client extends Numbered {
  @Column({ default: false }) isBlocked: boolean;
}

@Entity('mark')
class Mark extends Numbered {
  @Column({ length: 20, unique: true }) name: string;
}

@Policy({ allow: ({ user }: any) => !user?.isSuspended })
@Entity('bill')
class Bill extends Numbered {
  @Column({ length: 20 }) status: string;
  @Column({ length: 20, default: '' }) reason: string;
  @Column({ length: 20, default: '' }) memo: string;
  @Column({ length: 20, default: '1234' }) pin: string;
  @Column({ length: 20, default: '5678' }) card: string;
  @Column({ default: 0 }) saves: number;
  @Column({ default: 1 }) ownerId: number;
  @Column({ nullable: true }) clientId: number;
  @ManyToOne(() => Client) client;
  @ManyToMany(() => Mark) @JoinTable({ name: 'bill_mark' }) marks;
  @Column({ type: 'simple-json', nullable: true }) trail: string[];
  @OneToMany(() => Item, (item) => item.bill) items;
}

@Entity('item')
class Item extends Numbered {
  @Column() cost: number;
  @Column({ length: 20, default: 'abc' }) code: string;
  @ManyToOne(() => Bill, (bill) => bill.items, { nullable: false }) bill;
}

@Serializer()
class VoidInput {
  @Field() @MinLength(3) reason: string;
}

@Serializer(() => Item, { allow: ({ action }, item) => action !== 'destroy' || item.cost < 100 })
class ItemDto {
  @Field() id: number;
  @Field() cost: number;
  @Field() @WriteOnly() code: string;
  @Can({ fields: true }) can: Abilities;
}

const onceSent = () => ReadOnly<Bill>((_, bill) => bill.status !== 'draft', { reject: true });

@Serializer(() => Bill, {
  scope: ({ user, action }: any) => (action === 'destroy' ? { ownerId: user?.id } : {}),
  allow: ({ action }, bill) => action === 'create' || bill.memo !== 'locked',
  beforeSave: (bill) => void (bill.saves = (bill.saves ?? 0) + 1),
  actions: {
    send: {
      when: async (_, bill) => bill.status === 'draft' && !bill.client?.isBlocked,
      set: { status: 'sent' },
      needs: ['client'],
    },
    void: {
      when: (_, bill) => bill.status === 'sent',
      allow: ({ user }) => !!user?.isStaff,
      input: () => VoidInput,
      set: { status: 'void' },
      run: (bill, _, input) => void (bill.reason = input.reason),
    },
  },
})
class BillDto {
  @Field() id: number;
  @Field({ default: 'draft' }) @ReadOnly({ reject: true }) status: string;
  @Field() @ReadOnly() reason: string;
  @Field() @ReadOnly() @HiddenFor('update') saves: number;
  @Field() memo: string;
  @Field() @WriteOnly() @onceSent() pin: string;
  @Field() @Transform(() => '****', { toPlainOnly: true }) @onceSent() card: string;
  @PrimaryKeyRelated() @onceSent() client: number;
  @Field() clientId: number;
  @SlugRelated('name', { create: true }) @onceSent() marks: string[];
  @Nested(() => ItemDto, { owned: true }) @onceSent() items: ItemDto[];
  @Can({ fields: true }) can: Abilities;
}

@Controller('guarded')
class GuardedController extends ResourceController(BillDto, { only: ['retrieve', 'send'] }) {
  @UseGuards({ canActivate: () => Promise.reject(new ForbiddenException('by the guard')) })
  async send(input, rows) {
    return input.perform('send', await rows.one());
  }
}

@Serializer(() => Bill, {
  scope: ({ user, action }: any) => (action === 'update' && user ? { ownerId: user.id } : {}),
  actions: {
    trace: { set: { trail: ['set'] }, run: (bill) => bill.trail.push('run') },
    void: { set: { status: 'void' } },
  },
})
class DerivedDto extends BillDto {
  @PrimaryKeyRelated({ source: 'items', reassign: true, serializer: () => ItemDto })
  itemIds: number[];
}

const ENTITIES = [Client, Mark, Bill, Item];
const STAFF = { as: { id: 1, isStaff: true } };
const changes: unknown[] = [];

describe.each(ADAPTERS)('on %s', (adapter) => {
  const app = useApp({
    adapter,
    entities: ENTITIES,
    controllers: [
      resource('bills', BillDto, {
        dryRun: true,
        allow: ({ user, action }: any) => user?.barred !== action,
      }),
      resource('tagged', BillDto, { etag: 'required', envelope: { body: 'data', row: 'data' } }),
      resource('bills/:billId/items', ItemDto, {
        parent: { dto: BillDto, relation: 'bill', param: 'billId' },
        bulk: ['update', 'destroy'],
      }),
      GuardedController,
      resource('derived', DerivedDto, {
        toggles: { mark: { relation: 'marks', target: () => 1 } },
        allow: ({ request, params }) => request!.method === 'GET' || params.id !== '3',
      }),
    ],
    options: { secret: SECRET, onChange: (all, { action }) => changes.push([action, all]) },
  });
  const create = (more = {}) =>
    app.send('POST /bills', { items: [{ cost: 5 }], marks: ['a'], ...more });
  const outcome = async (line: string, body?: unknown, sending?: object) => {
    const response = await app.unchanging(() => app.send(line, body, sending));
    return [response.status, ...brief(response.body.issues ?? [])].join(' ');
  };

  describe('a declared action', () => {
    it("sets and runs as one write, with the DTO's hooks", async () => {
      await create();
      expect(await outcome('POST /bills/1/send?dryRun=true')).toBe('200');
      changes.length = 0;
      const { status, body } = await app.send('POST /bills/1/send');
      expect([status, body.status, 'saves' in body]).toEqual([200, 'sent', false]);
      expect(changes).toEqual([
        [
          'send',
          [
            {
              kind: 'update',
              entity: 'Bill',
              key: { id: 1 },
              columns: ['status', 'saves'],
              before: { status: 'draft', saves: 1 },
              after: { status: 'sent', saves: 2 },
            },
          ],
        ],
      ]);
      await app.send('POST /bills/1/void', new URLSearchParams({ reason: 'twice' }), STAFF);
      expect(await app.stored('bill', 'status', 'reason', 'saves')).toEqual([['void', 'twice', 3]]);
    });

    it('refuses in the order 404, 403, 428, 412, 409, 400', async () => {
      await create();
      const bad = { data: { reason: 'x', memo: 'smuggled' } };
      const tagged = (tag: string) => ({ ...STAFF, headers: { 'if-match': tag } });
      expect(await outcome('POST /tagged/9/void', bad)).toBe('404');
      expect(await outcome('POST /tagged/1/void', bad)).toBe('403 forbidden');
      expect(
        await outcome('POST /tagged/1/void', bad, { as: { isStaff: true, isSuspended: true } }),
      ).toBe('403 forbidden');
      expect(
        await outcome('POST /bills/1/void', bad, { as: { isStaff: true, barred: 'void' } }),
      ).toBe('403');
      expect(await outcome('POST /tagged/1/void', bad, STAFF)).toBe('428 precondition_required');
      expect(await outcome('POST /tagged/1/void', bad, tagged('"old"'))).toBe(
        '412 precondition_failed',
      );
      expect(await outcome('POST /tagged/1/void', bad, tagged('*'))).toBe('409 wrong_state');
      expect(await outcome('POST /bills/1/send', { memo: 'smuggled' })).toBe(
        '400 memo unknown_field',
      );
      const { headers } = await app.send('GET /tagged/1');
      const sent = await app.send('POST /tagged/1/send', {}, tagged(headers.etag));
      expect(await outcome('POST /tagged/1/void', bad, tagged(headers.etag))).toBe(
        '412 precondition_failed',
      );
      expect(await outcome('POST /tagged/1/void', bad, tagged(sent.headers.etag))).toBe(
        '400 reason minLength memo unknown_field',
      );
      expect(await outcome('POST /bills/1/void', undefined, STAFF)).toBe('400 reason required');
    });

    it('gives `when` its `needs`, and lets one of several concurrent requests win', async () => {
      await app.seed(Client, { isBlocked: true });
      await create({ client: 1 });
      await create();
      expect(await outcome('POST /bills/1/send')).toBe('409 wrong_state');
      const all = await Promise.all(range(4).map(() => app.send('POST /bills/2/send')));
      expect(all.map(({ status }) => status).sort()).toEqual([200, 409, 409, 409]);
    });

    it('follows `only`, takes a guard, and is a method of the service', async () => {
      await create();
      expect((await app.send('POST /guarded/1/send')).body.message).toBe('by the guard');
      expect(await outcome('POST /guarded/1/void', { reason: 'twice' }, STAFF)).toBe('404');
      await app.serializer.perform(BillDto, 'send', { id: 1 });
      await expect(
        app.serializer.perform(BillDto, 'void', { id: 1 }, { reason: 'twice' }),
      ).rejects.toThrow(ForbiddenException);
      expect(
        await app.serializer.perform(
          BillDto,
          'void',
          { id: 1 },
          { reason: 'twice' },
          { system: true },
        ),
      ).toMatchObject({ status: 'void' });
    });

    it("is inherited, gets a copy of its `set`, and keeps to an update's scope", async () => {
      for (const id of [1, 2]) {
        await create();
        await app.send(`POST /derived/${id}/trace`);
      }
      expect((await app.db.find(Bill)).map(({ trail }) => trail)).toEqual([
        ['set', 'run'],
        ['set', 'run'],
      ]);
      expect(await outcome('POST /derived/1/send', undefined, { as: { id: 2 } })).toBe('404');
      expect((await app.send('POST /derived/1/send')).status).toBe(200);
      expect((await app.send('POST /derived/1/void')).status).toBe(403);
    });

    it('is in OpenAPI and `explain()`', () => {
      const { paths, components }: any = createSerializerDocument(
        app.nest,
        new DocumentBuilder().build(),
      );
      const [send, cancel] = ['send', 'void'].map((name) => paths[`/tagged/{id}/${name}`].post);
      expect(send.requestBody).toBeUndefined();
      const { $ref } = cancel.requestBody.content['application/json'].schema.properties.data;
      expect(components.schemas[$ref.split('/').pop()].required).toEqual(['reason']);
      expect(Object.keys(cancel.responses)).toEqual(
        expect.arrayContaining(['200', '400', '403', '404', '409', '412', '428']),
      );
      expect(components.schemas.BillDto.properties.can.required).toEqual([
        'update',
        'destroy',
        'send',
        'void',
        'fields',
      ]);
      expect(app.serializer.explain(BillDto)).toContain(
        'Action "void": asks `allow`, asks `when`, takes VoidInput, sets status, calls `run`',
      );
    });
  });

  describe('`reject`', () => {
    const createSent = async () => {
      await app.seed(Client, {}, {});
      await create({ client: 1 });
      return (await app.send('POST /bills/1/send')).body;
    };

    it('refuses a change, and lets a response be sent back', async () => {
      const shown = await createSent();
      expect(await outcome('PUT /bills/1', shown)).toBe('200');
      const bodies = [
        { status: 'draft' },
        { client: 2 },
        { client: 99 },
        { clientId: null },
        { marks: ['a', 'new'] },
        { marks: { remove: ['a'] } },
        { items: [] },
        { items: [{ id: 1, cost: 6 }] },
        { items: { add: [{ cost: 'x' }] } },
      ];
      for (const body of bodies)
        expect(await outcome('PATCH /bills/1', body)).toBe(`400 ${Object.keys(body)[0]} read_only`);
      expect(
        (await app.send('PATCH /bills/1', { ...shown, memo: 'paid by cheque' })).body.memo,
      ).toBe('paid by cheque');
    });

    it('answers a right guess as it does a wrong one', async () => {
      await createSent();
      for (const guess of ['1234', '5678', 'abc', 'wrong'])
        for (const body of [{ pin: guess }, { card: guess }, { items: [{ id: 1, code: guess }] }])
          expect(await outcome('PATCH /bills/1', body)).toBe(
            `400 ${Object.keys(body)[0]} read_only`,
          );
    });

    it('lets a create repeat the default, and nothing else', async () => {
      expect(await outcome('POST /bills', { status: 'sent' })).toBe('400 status read_only');
      expect((await create({ status: 'draft' })).body).toMatchObject({
        status: 'draft',
        items: [{ cost: 5 }],
      });
    });

    it('holds for a second field over the list, a reassignment and a toggle', async () => {
      await createSent();
      await create();
      expect(await outcome('PATCH /derived/1', { itemIds: [1, 2] })).toBe('400 itemIds read_only');
      expect(await outcome('PATCH /derived/2', { itemIds: [2, 1] })).toBe('400 itemIds read_only');
      expect([
        await outcome('DELETE /derived/1/mark'),
        await outcome('PUT /derived/1/mark'),
      ]).toEqual(['409 read_only', '200']);
      expect((await app.send('DELETE /derived/2/mark')).body.marks).toEqual([]);
    });

    it('holds for a resource under that parent', async () => {
      await createSent();
      const requests: [string, unknown?][] = [
        ['POST /bills/1/items', { cost: 1 }],
        ['PATCH /bills/1/items/1', { cost: 1 }],
        ['DELETE /bills/1/items/1'],
        ['PATCH /bills/1/items', [{ id: 1, cost: 1 }]],
        ['DELETE /bills/1/items?id=1'],
      ];
      for (const [line, body] of requests) expect(await outcome(line, body)).toBe('409 read_only');
    });

    it('lets no row slip in while the parent is being frozen', async () => {
      await create();
      const add = () => app.send('POST /bills/1/items', { cost: 1 });
      changes.length = 0;
      const answers = await Promise.all([
        add(),
        add(),
        app.send('POST /bills/1/send'),
        add(),
        add(),
        add(),
      ]);
      expect((changes.at(-1) as unknown[])[0]).toBe('send');
      expect(await app.db.count(Item)).toBe(
        1 + answers.filter(({ status }) => status === 201).length,
      );
    });
  });

  describe('@Can', () => {
    it('shows actions and fields at any depth', async () => {
      const { body } = await create({ items: [{ cost: 5 }, { cost: 500 }] });
      expect(body.can).toEqual({
        update: true,
        destroy: false,
        send: true,
        void: false,
        fields: ['memo', 'pin', 'card', 'client', 'clientId', 'marks', 'items'],
      });
      expect(body.items.map(({ can }) => can)).toEqual(
        [true, false].map((destroy) => ({ update: true, destroy, fields: ['cost', 'code'] })),
      );
      expect((await app.send('GET /guarded/1', undefined, STAFF)).body.can).toEqual({
        update: false,
        destroy: false,
        send: true,
        void: false,
        fields: [],
      });
      const sent = (await app.send('POST /bills/1/send', undefined, STAFF)).body;
      expect(sent.can).toEqual({
        update: true,
        destroy: true,
        send: false,
        void: true,
        fields: ['memo'],
      });
      const frozen = { update: false, destroy: false, fields: [] };
      expect([sent.items[0].can, (await app.send('GET /bills/1/items/1')).body.can]).toEqual([
        frozen,
        frozen,
      ]);
    });

    it('asks as the request would, with its method and its key', async () => {
      for (let more = 0; more < 3; more++) await create();
      expect((await app.send('GET /derived')).body.results.map(({ can }) => can.update)).toEqual([
        true,
        true,
        false,
      ]);
    });

    it('sends no statement for each row', async () => {
      const count = async () =>
        (await app.statements(() => app.send('GET /bills', undefined, STAFF))).length;
      await create();
      const forOne = await count();
      for (let more = 0; more < 9; more++) await create();
      expect(await count()).toBe(forOne);
    });

    const SEED = Number(process.env.SEED ?? 1);
    it.each(range(Number(process.env.RUNS ?? 1)).map((n) => SEED * 1000 + n))(
      'foretells the answer to each request, with seed %d',
      async (seed) => {
        const dice = new Dice(seed);
        await app.seed(Client, { isBlocked: true }, {});
        const answers = new Set<string>();
        for (const id of range(15)) {
          await app.seed(Bill, {
            status: dice.pick('draft', 'sent', 'void'),
            memo: dice.pick('', '', 'locked'),
            ownerId: dice.pick(1, 1, 2),
            clientId: dice.pick(1, 2, 2),
          });
          await app.seed(Item, { bill: { id }, cost: 5 });
          const as = {
            id: 1,
            isStaff: dice.oneIn(2),
            isSuspended: dice.oneIn(8),
            barred: dice.pick('', '', 'update', 'destroy', 'send'),
          };
          const { can } = (await app.send(`GET /bills/${id}`, undefined, { as })).body;
          const requests: Record<string, [string, unknown?]> = {
            update: [`PATCH /bills/${id}`, { memo: 'new' }],
            destroy: [`DELETE /bills/${id}`],
            send: [`POST /bills/${id}/send`],
            void: [`POST /bills/${id}/void`, { reason: 'twice' }],
            items: [`PATCH /bills/${id}`, { items: [] }],
          };
          for (const [name, [line, body]] of Object.entries(requests)) {
            const { status } = await app.send(`${line}?dryRun=true`, body, { as });
            const foretold = can[name] ?? can.fields.includes(name);
            expect([line, as, foretold]).toEqual([line, as, status < 300]);
            answers.add(String(foretold));
          }
        }
        expect(answers.size).toBe(2);
      },
    );
  });
});

describe('at boot', () => {
  it.each([
    [{ send: { set: { memo: 'sent' } } }, {}, 'Dto.memo: the action "send" sets it'],
    [{ send: { set: { clientId: 1 } } }, {}, 'Dto.client: the action "send" sets it'],
    [{ send: { set: { id: 7 } } }, {}, "is the row's key"],
    [{ then: {} }, {}, 'that cannot name an action'],
    [{ send: { set: { state: 'sent' } } }, {}, '`set` names "state"'],
    [{ send: { set: { status: () => 'sent' } } }, {}, 'is no constant value'],
    [{ send: { input: () => ItemDto } }, {}, 'is no DTO of plain data'],
    [{ send: { if: () => true } }, {}, '"if" is not an option here'],
    [{ update: {} }, {}, 'is named like one of its methods or toggles'],
    [
      { star: {} },
      { toggles: { star: { relation: 'marks', target: () => 1 } } },
      'is named like one of its methods or toggles',
    ],
  ])('refuses the actions %j', async (actions: any, options, message) => {
    @Serializer(() => Bill, { actions })
    class Dto {
      @Field() memo: string;
      @PrimaryKeyRelated() client: number;
    }
    const app = new TestApp();
    const boot = async () =>
      app.start({
        entities: ENTITIES,
        controllers: [resource('bills', Dto, options)],
        orm: { synchronize: false },
      });
    await expect(boot().finally(() => app.stop())).rejects.toThrow(message);
  });
});

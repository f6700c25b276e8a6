import { Controller, UseGuards } from '@nestjs/common';
import { DocumentBuilder } from '@nestjs/swagger';
import {
  Field,
  Policy,
  PrimaryKeyRelated,
  ResourceController,
  Serializer,
} from 'nestjs-relational-serializer';
import { createSerializerDocument } from 'nestjs-relational-serializer/openapi';
import { Column, Entity, Exclusion, ManyToOne, OneToMany } from 'typeorm';
import { ADAPTERS, range, TestApp, useApp } from '../support/app.js';
import { IS_MYSQL, IS_POSTGRES } from '../support/database.js';
import { dtoOf } from '../support/dtos.js';
import {
  ANN,
  Comment,
  CommentDto,
  GUEST,
  HELPDESK,
  MoveInput,
  moves,
  Note,
  NoteDto,
  Queue,
  Reaction,
  ReactionDto,
  STRANGER,
  Ticket,
  TicketDto,
} from '../support/helpdesk.js';
import { brief } from '../support/http.js';
import { responseChecker } from '../support/openapi.js';
import { Numbered, resource } from '../support/recipes.js';

@Controller('guarded')
class GuardedController extends ResourceController(TicketDto, { bulk: ['close'] }) {
  @UseGuards({ canActivate: () => false })
  override update(input, rows) {
    return super.update(input, rows);
  }
}

describe.each(ADAPTERS)('on %s', (adapter) => {
  let changes: any[] = [];
  const app = useApp({
    adapter,
    entities: HELPDESK,
    controllers: [
      resource('tickets', TicketDto, {
        bulk: ['create', 'close', 'move'],
        dryRun: true,
        allow: (_, row) => row?.hours !== 13,
      }),
      resource('comments', CommentDto),
      resource('reactions', ReactionDto),
      resource('notes', NoteDto),
      GuardedController,
    ],
    options: { onChange: (told) => void (changes = told) },
  });
  const send = (line: string, body?: object, as: object = ANN) => app.send(line, body, { as });
  const ids = async (path: string, as: object) =>
    (await send(`GET /${path}`, undefined, as)).body.results.map(({ id }) => id);
  const refusal = async (line: string, body?: object) => {
    const { status, body: answer } = await app.unchanging(() => send(line, body));
    return [status, ...brief(answer.issues ?? [])];
  };
  beforeEach(async () => {
    await app.seed(Queue, { name: 'sales' }, { name: 'theirs', orgId: 2 }, { name: 'locked' });
    await app.seed(Ticket, { subject: 'a' }, { orgId: 2 }, {}, { deletedAt: new Date(1e12) });
    await app.seed(
      Comment,
      { ticket: 1 },
      { ticket: 1, internal: true },
      { ticket: 2 },
      { ticket: 4 },
      {},
    );
    await app.seed(Reaction, ...range(5).map((comment) => ({ comment })));
    moves.length = 0;
  });

  describe('a policy through a relation', () => {
    it.each([
      [ANN, [1, 2, 4]],
      [GUEST, [1, 4]],
      [STRANGER, [3]],
    ])(
      'shows %j the rows whose parents they see, in the trash too, along a chain',
      async (user, expected) => {
        expect([await ids('comments', user), await ids('reactions', user)]).toEqual([
          expected,
          expected,
        ]);
      },
    );

    it('wants each parent of a list that is set to be visible, and one to be set', async () => {
      await app.seed(
        Note,
        { ticket: 1 },
        { queue: 1 },
        { ticket: 1, queue: 1 },
        { ticket: 1, queue: 2 },
        { queue: 2 },
        {},
      );
      expect([await ids('notes', ANN), await ids('notes', STRANGER)]).toEqual([[1, 2, 3], [5]]);
    });

    it('lets no write leave a row without a visible parent', async () => {
      await app.seed(Note, { ticket: 1 }, { ticket: 3, queue: 1 });
      expect(await refusal('POST /comments', { ticket: 2 })).toEqual([
        400,
        'ticket does_not_exist',
      ]);
      expect(await refusal('POST /comments', { body: 'x' })).toEqual([403, 'forbidden']);
      expect(await refusal('PATCH /comments/1', { ticket: null })).toEqual([403, 'forbidden']);
      expect(await refusal('PATCH /tickets/1', { notes: [] })).toEqual([403, 'notes forbidden']);
      expect(await refusal('DELETE /comments/3')).toEqual([404]);
      expect((await send('PATCH /tickets/3', { notes: [] })).status).toBe(200);
      const { body } = await send('POST /tickets', { comments: [{ reactions: [{ sign: '+' }] }] });
      expect(body.comments[0].reactions).toEqual([{ id: 6, sign: '+' }]);
    });

    it('is explained', () => {
      expect(app.serializer.explain(NoteDto)).toContain('Note (through ticket or queue)');
    });
  });

  describe("references in an action's input", () => {
    it('reach `run` as entities', async () => {
      const { body } = await send('POST /tickets/1/move', {
        to: { id: 1 },
        also: ['locked', 'sales'],
        like: 3,
      });
      const [{ to, also, like }] = moves;
      expect([to, ...also, like].map((row) => `${row.constructor.name} ${row.id}`)).toEqual([
        'Queue 1',
        'Queue 3',
        'Queue 1',
        'Ticket 3',
      ]);
      expect([body.queue, (await app.stored('ticket', 'id', 'queueId'))[0]]).toEqual([1, [1, 1]]);
    });

    it.each([
      [{}, 'to required'],
      [{ to: null }, 'to null'],
      [{ to: 2 }, 'to does_not_exist'],
      [{ to: 'x' }, 'to invalid'],
      [{ to: 1, also: ['sales', 'theirs'] }, 'also.1 does_not_exist'],
      [{ to: 1, also: { add: ['sales'] } }, 'also invalid'],
      [{ to: 1, like: 4 }, 'like does_not_exist'],
    ])('refuse %j', async (body, issue) => {
      expect(await refusal('POST /tickets/1/move', body)).toEqual([400, issue]);
    });

    it('are looked up by `validate`, and shown as keys', async () => {
      const values: any = await app.serializer.validate(
        MoveInput,
        { to: 1, also: ['sales'], like: null },
        { user: ANN },
      );
      expect(await app.serializer.render(MoveInput, values, { user: ANN })).toEqual({
        to: { id: 1, name: 'sales' },
        also: ['sales'],
        like: null,
      });
    });
  });

  describe('a bulk action', () => {
    const reason = { reason: 'done' };

    it('answers with the rows in the order of the query, as OpenAPI says', async () => {
      const line = 'POST /tickets/close?id=3&id=1&id=3';
      const dry = await app.unchanging(() => send(`${line}&dryRun=true`, reason));
      const response = await send(line, reason);
      expect(response.body.map(({ id, status }) => [id, status])).toEqual([
        [3, 'closed'],
        [1, 'closed'],
      ]);
      expect(dry.body).toEqual(response.body);
      expect(await app.stored('ticket', 'id', 'reason')).toEqual([
        [1, 'done'],
        [2, ''],
        [3, 'done'],
        [4, ''],
      ]);
      const document = createSerializerDocument(app.nest, new DocumentBuilder().build());
      responseChecker(document)(line, response);
      expect(document.components!.schemas!.MoveInput).toMatchObject({
        properties: { to: { type: 'integer' }, also: { type: 'array', items: { type: 'string' } } },
        required: ['to'],
      });
    });

    it.each([
      [{ status: 'closed' }, 409, '1 wrong_state'],
      [{ queue: { id: 3 } }, 403, '1 forbidden'],
      [{ hours: 13 }, 403, '1 forbidden'],
      [{ orgId: 2 }, 404, '1 not_found'],
    ])('stores nothing and names the row that has %j', async (values, status, issue) => {
      await app.db.update(Ticket, 3, values as any);
      expect(await refusal('POST /tickets/close?id=1&id=3', reason)).toEqual([status, issue]);
      expect((await send('POST /tickets/close?id=1&id=3', reason)).body.message[0]).toContain(
        'id 3',
      );
    });

    it('refuses a bad input or query, and has the guards of an update', async () => {
      expect(await refusal('POST /tickets/close?id=1', {})).toEqual([400, 'reason required']);
      expect(await refusal('POST /tickets/close', reason)).toEqual([400, 'id required']);
      expect(await refusal('POST /tickets/close?status=open', reason)).toEqual([
        400,
        'status unknown_field',
      ]);
      expect(await refusal('POST /guarded/close?id=1', reason)).toEqual([403]);
    });

    it('takes as many statements for many rows as for two', async () => {
      await app.fill(Ticket, 40, () => ({ queue: { id: 1 } }));
      const count = async (some: number[]) =>
        (
          await app.statements(() =>
            send(`POST /tickets/close?${some.map((id) => `id=${id + 4}`).join('&')}`, reason),
          )
        ).length;
      await count([39, 40]);
      expect(await count(range(30))).toBe(await count([31, 32]));
      expect(await app.db.countBy(Ticket, { status: 'closed' })).toBe(34);
    });
  });

  it('gives a named constraint its own issue', async () => {
    // TypeORM creates no check there.
    if (IS_MYSQL)
      await app.db.query('ALTER TABLE ticket ADD CONSTRAINT few_hours CHECK (hours < 100)');
    expect((await send('PATCH /tickets/1', { hours: 100 })).body.issues).toEqual([
      { path: ['hours'], code: 'few_hours', message: 'is too many' },
    ]);
    expect(await refusal('POST /tickets', { title: 'a' })).toEqual([400, 'title one_subject']);
    expect(await refusal('POST /tickets', [{}, { title: 'a' }])).toEqual([
      400,
      '1.title one_subject',
    ]);
    expect(app.serializer.explain(TicketDto)).toContain(
      'Constraint "few_hours": hours is too many',
    );
  });

  it('tells `onChange` the owners of a row, nearest first, by whichever route it changes', async () => {
    const owners = () =>
      changes.map(({ kind, entity, owners: all = [] }) =>
        [kind, entity, ...all.map((one) => `${one.entity} ${one.key.id}`)].join(),
      );
    await send('PATCH /reactions/1', { sign: '+' });
    expect(changes[0].owners).toEqual([
      { entity: 'Comment', key: { id: 1 } },
      { entity: 'Ticket', key: { id: 1 } },
    ]);
    await send('PATCH /comments/1', { mentions: [1] });
    expect(owners()).toEqual(['link,Comment,Ticket 1']);
    await send('DELETE /comments/2');
    expect(owners()).toEqual(['delete,Reaction,Comment 2,Ticket 1', 'delete,Comment,Ticket 1']);
    await send('POST /tickets', { comments: [{}] });
    expect(owners()).toEqual(['create,Ticket', 'create,Comment,Ticket 5']);
  });
});

(IS_POSTGRES ? describe : describe.skip).each(['', ' DEFERRABLE INITIALLY DEFERRED'])(
  'an exclusion constraint%s',
  (deferred) => {
    @Entity('booking')
    @Exclusion('no_double_booking', `USING gist (int4range(starts, ends) WITH &&)${deferred}`)
    class Booking extends Numbered {
      @Column() starts: number;
      @Column() ends: number;
    }
    const constraints = { no_double_booking: { field: 'starts', message: 'is taken' } };
    const app = useApp({
      entities: [Booking],
      controllers: [
        resource('bookings', dtoOf(Booking, { starts: Field(), ends: Field() }, { constraints }), {
          import: true,
        }),
      ],
    });

    it('is named in its issue', async () => {
      await app.seed(Booking, { starts: 1, ends: 5 });
      const booking = { starts: 2, ends: 3 };
      expect(await app.refused(() => app.send('POST /bookings', booking))).toEqual([
        'starts no_double_booking',
      ]);
      expect(await app.refused(() => app.send('POST /bookings/import', [booking]))).toEqual([
        deferred ? 'no_double_booking' : '0.starts no_double_booking',
      ]);
    });
  },
);

describe('at boot', () => {
  const messageOf = async (through: unknown, options = {}, fields = {}, resourceOptions = {}) => {
    @Entity('node')
    class Node extends Numbered {
      @ManyToOne(() => Node, (node) => node.children) parent;
      @OneToMany(() => Node, (node) => node.parent) children;
    }
    if (through) Policy({ through } as any)(Node);
    const app = new TestApp();
    const controllers = [
      resource('nodes', dtoOf(Node, { id: Field(), ...fields }, options), resourceOptions),
    ];
    return app
      .start({ entities: [Node], controllers })
      .then(
        () => 'boots',
        ({ message }) => message,
      )
      .finally(() => app.stop());
  };
  @Serializer()
  class VagueInput {
    @PrimaryKeyRelated() row;
  }

  it.each<[Parameters<typeof messageOf>, string]>([
    [['parent'], '`through` forms a cycle (Node, then Node)'],
    [['children'], '"children", which is no relation whose foreign key Node holds'],
    [[[]], '`through` is not the name of a relation'],
    [
      [undefined, { actions: { go: { input: () => VagueInput } } }],
      'Name a DTO of the rows that it refers to',
    ],
    [
      [undefined, { constraints: { rule: { field: 'nope', message: 'x' } } }],
      '`field` names "nope"',
    ],
    [[undefined, { constraints: { rule: {} } }], 'it has no `message`'],
    [[undefined, {}, {}, { bulk: ['go'] }], '`bulk` names "go"'],
    [[undefined, {}, {}, { purge: true }], 'Add `trash: true`'],
    [[undefined, {}, {}, { import: { by: 'nope' } }], 'no column "nope"'],
    [[undefined, {}, {}, { import: true, only: ['update'] }], '`import` stands beside `create`'],
    [
      [undefined, {}, {}, { summary: { a: { fn: 'count', by: { path: 'id', per: 'day' } } } }],
      '"id" has no periods',
    ],
    [
      [undefined, {}, {}, { summary: { a: { fn: 'count', by: { path: 'id', per: 'hour' } } } }],
      'its `per` is "hour"',
    ],
  ])('%j is refused', async (given, message) => {
    expect(await messageOf(...given)).toContain(message);
  });
});

import { Controller, Injectable, Post, SetMetadata, UseGuards } from '@nestjs/common';
import { Reflector } from '@nestjs/core';
import {
  Action,
  Aggregate,
  Can,
  Field,
  HiddenFor,
  Input,
  Nested,
  ReadOnly,
  ResourceController,
  Rows,
  Serializer,
} from 'nestjs-relational-serializer';
import { Column, Entity, ManyToOne, Not, OneToMany } from 'typeorm';
import { ADAPTERS, SECRET, useApp } from '../../support/app.js';
import { dtoOf, everyRow } from '../../support/dtos.js';
import { Numbered, resource } from '../../support/recipes.js';

@Entity('board')
class Board extends Numbered {
  @Column({ default: 'open' }) state: string;
  @Column({ default: '' }) name: string;
  @Column({ default: true }) isMine: boolean;
  @Column({ default: 0 }) budget: number;
  @OneToMany(() => Task, (task) => task.board) tasks: any[];
}

@Entity('task')
class Task extends Numbered {
  @Column({ default: 'any' }) only: string;
  @ManyToOne(() => Board, (board) => board.tasks) board: any;
  @OneToMany(() => Step, (step) => step.task) steps: any[];
}

@Entity('step')
class Step extends Numbered {
  @Column({ default: 'any' }) only: string;
  @ManyToOne(() => Task, (task) => task.steps) task: any;
}

/** A row's `only` names an action that it is out of scope for. */
const scope = ({ action }) => ({ only: Not(`no ${action}`) });
const StepDto = dtoOf(Step, { id: Field() }, { scope });
const TaskDto = dtoOf(
  Task,
  { id: Field(), steps: Nested(() => StepDto, { owned: true }), can: Can() },
  { scope },
);

@Serializer(() => Board, {
  scope: ({ action }) => (action === 'retrieve' ? { isMine: true } : {}),
  writeScope: ({ action }) => (action === 'update' ? { state: Not('closed') } : {}),
  actions: {
    close: { set: { state: 'closed' } },
    reopen: { set: { state: 'open' } },
    touch: {},
  },
})
class BoardDto {
  @Field() id;
  @Field() @ReadOnly() state;
  @Field() @HiddenFor('list') name;
  @Field() @HiddenFor('list') budget;
  @Aggregate('count', 'tasks', { serializer: () => TaskDto }) @HiddenFor('list') taskCount;
  @Nested(() => TaskDto, { owned: true }) @HiddenFor('list') tasks;
  @Can() can;
}

@Injectable()
class RoleGuard {
  constructor(private readonly reflector: Reflector) {}
  canActivate(context) {
    const role = this.reflector.get('role', context.getHandler());
    return context.switchToHttp().getRequest().headers['x-role'] === role;
  }
}

const Generated = ResourceController(BoardDto, { bulk: ['update'] });
const NameDto = dtoOf(Board, { name: Field() }, { scope: everyRow });

@Controller('guarded')
class GuardedController extends Generated {
  @UseGuards(RoleGuard)
  @SetMetadata('role', 'editor')
  override update(@Input({ dto: NameDto }) input, rows) {
    return super.update(input, rows);
  }
  override bulkUpdate(input, rows) {
    return super.bulkUpdate(input, rows);
  }
  async reopen(input, rows) {
    return input.perform('reopen', await rows.one());
  }
}

@Controller('open')
class OpenController extends Generated {
  @Post(':id/shut')
  @Action('shut')
  async shut(@Input() input, @Rows() rows) {
    return input.update(await rows.one(), { set: { state: 'closed' } });
  }
  @Post(':id/edit')
  @Action('shut')
  async edit(@Input() input, @Rows() rows) {
    return input.update(await rows.one());
  }
}

describe.each(ADAPTERS)('on %s', (adapter) => {
  const app = useApp({
    adapter,
    entities: [Board, Task, Step],
    options: { actions: ['shut'], secret: SECRET },
    controllers: [
      resource('boards', BoardDto, {
        filters: ['name', 'budget', 'taskCount', 'tasks', { called: 'name' }],
        search: ['name'],
        ordering: ['budget', 'taskCount'],
        paging: { style: 'cursor' },
        summary: {
          rows: { fn: 'count' },
          sum: { fn: 'sum', of: 'budget' },
          names: { fn: 'count', by: 'name' },
        },
      }),
      GuardedController,
      OpenController,
    ],
  });
  const statusOf = async (line: string, body?: unknown, headers?) =>
    (await app.unchanging(() => app.send(line, body, { headers }))).status;
  const tasks = (...only: string[]) =>
    app.seed(Task, ...only.map((one) => ({ only: one, board: { id: 1 } })));
  beforeEach(() => app.seed(Board, {}));

  it('holds an action to the `writeScope` of an update, and @Can foretells that', async () => {
    expect([
      await statusOf('POST /boards/1/close'),
      await statusOf('POST /open/1/shut', {}),
    ]).toEqual([403, 403]);
    expect((await app.send('GET /boards/1')).body.can).toMatchObject({
      close: false,
      reopen: true,
      touch: true,
    });
    await app.db.update(Board, 1, { state: 'closed' });
    expect((await app.send('GET /boards/1')).body.can).toMatchObject({
      update: false,
      close: false,
      reopen: true,
      touch: false,
    });
    expect((await app.send('POST /boards/1/reopen')).body.state).toBe('open');
  });

  it("hides from an action's response the rows that a PATCH hides", async () => {
    await tasks('any', 'no update', 'no touch');
    const { body } = await app.send('POST /boards/1/touch');
    expect([body.tasks.map(({ id }) => id), body.taskCount]).toEqual([[1], 1]);
    expect((await app.send('POST /open/1/edit', {})).body.tasks.map(({ id }) => id)).toEqual([
      1, 3,
    ]);
  });

  it('gives an action the guards of `update`, unless it has an override', async () => {
    expect([
      await statusOf('POST /guarded/1/touch'),
      await statusOf('POST /guarded/1/touch', undefined, { 'x-role': 'editor' }),
      await statusOf('POST /guarded/1/reopen'),
      await statusOf('POST /open/1/touch'),
    ]).toEqual([403, 200, 200, 200]);
  });

  it("reads a bulk PATCH with the DTO of `update`'s @Input", async () => {
    const patch = (item) =>
      app.send('PATCH /guarded', [{ id: 1, ...item }], { headers: { 'x-role': 'editor' } });
    expect(await app.refused(() => patch({ budget: 5 }))).toEqual(['0.budget unknown_field']);
    expect((await patch({ name: 'new' })).body).toMatchObject([{ name: 'new', budget: 0 }]);
  });

  it('keeps a row that a list leaves out, if it is out of scope for a destroy', async () => {
    const [, , third] = await tasks('any', 'no destroy', 'any');
    await app.seed(Step, { task: third, only: 'no destroy' });
    expect((await app.send('GET /boards/1')).body.tasks.map(({ can }) => can.destroy)).toEqual([
      true,
      false,
      true,
    ]);
    for (const id of [2, 3])
      expect(
        await app.refused(() => app.send('PATCH /boards/1', { tasks: { remove: [id] } })),
      ).toEqual(['tasks protected']);
    expect(
      (await app.send('PATCH /boards/1', { tasks: [3] })).body.tasks.map(({ id }) => id),
    ).toEqual([2, 3]);
    expect(await app.stored('task', 'id')).toEqual([2, 3]);
  });

  describe('a field that lists leave out', () => {
    const ids = async (query: string) =>
      (await app.send(`GET /boards?${query}`)).body.results.map(({ id }) => id);
    beforeEach(async () => {
      await app.db.update(Board, 1, { name: 'same', budget: 5 });
      const [, theirs] = await app.seed(
        Board,
        { name: 'other', budget: 1 },
        { name: 'same', budget: 3, isMine: false },
      );
      await tasks('any', 'no retrieve');
      await app.seed(Task, { board: theirs }, { board: theirs });
    });

    it('is in no total', async () => {
      expect((await app.send('GET /boards/summary')).body).toEqual({ rows: 3 });
    });

    it.each<[string, number[]]>([
      ['name=same', [1]],
      ['called=same', [1]],
      ['name__ne=same', [2, 3]],
      ['search=same', [1]],
      ['budget__gt=2', [1]],
      ['taskCount=1', [1]],
      ['taskCount=2', []],
      ['tasks=2', []],
      ['tasks=3', []],
      ['ordering=budget', [2, 1, 3]],
      ['ordering=-budget', [1, 2, 3]],
      ['ordering=-taskCount', [1, 2, 3]],
    ])('has a value for ?%s only on the rows that may be retrieved', async (query, expected) => {
      expect(await ids(query)).toEqual(expected);
    });
  });
});

import { setTimeout as sleep } from 'node:timers/promises';
import { Transform } from 'class-transformer';
import { Field, SerializerService } from 'nestjs-relational-serializer';
import { Column, Entity } from 'typeorm';
import { ADAPTERS, useApp } from '../../support/app.js';
import { bootError } from '../../support/boot.js';
import { dtoOf, everyRow } from '../../support/dtos.js';
import { brief } from '../../support/http.js';
import { Numbered, resource } from '../../support/recipes.js';

/** A fresh entity, since a DTO's rule is held against all DTOs of its entity. */
function notes() {
  @Entity('note')
  class Note extends Numbered {
    @Column({ default: '' }) text: string;
    @Column({ default: 1 }) ownerId: number;
  }
  return Note;
}
const text = () => ({ id: Field(), text: Field() });

describe('a second DTO of an entity', () => {
  const scope = ({ user }) => ({ ownerId: user?.id });
  const allow = ({ user }) => Boolean(user);
  const boot = (first: object, second: object, options?) => {
    const Note = notes();
    const controllers = [
      resource('a', dtoOf(Note, text(), first)),
      resource('b', dtoOf(Note, text(), second), options),
    ];
    return bootError({ entities: [Note], controllers });
  };

  it('has to say what it means where the first has a `scope` or an `allow`', async () => {
    expect(await boot({ scope }, {})).toContain('`scope: () => ({})`');
    expect(await boot({ allow }, {})).toContain('`allow: () => true`');
    expect(await boot({ scope, allow }, { scope })).toContain('has no `allow`');
    expect(await boot({ scope, allow }, { scope: everyRow, allow: () => true })).toBeUndefined();
  });

  it('needs no `allow` if it is only read', async () => {
    expect(await boot({ allow }, {}, { only: ['list', 'retrieve'] })).toBeUndefined();
  });

  describe('that no route uses', () => {
    const Note = notes();
    dtoOf(Note, text(), { scope });
    const Second = dtoOf(Note, text());
    const app = useApp({ entities: [Note] });

    it('is refused by the service, except for the system', async () => {
      await app.seed(Note, { text: 'theirs', ownerId: 2 });
      await expect(app.serializer.page(Second)).rejects.toThrow('has no `scope`');
      await app.unchanging(() =>
        expect(app.serializer.destroy(Second, { id: 1 })).rejects.toThrow('has no `scope`'),
      );
      expect((await app.serializer.page(Second, {}, { system: true })).count).toBe(1);
    });
  });
});

it.each([
  { search: ['text'] },
  { filters: ['text'] },
  { filters: { digits: 'text' } },
  { ordering: ['text'] },
])('does not start with a masked field in %j', async (options) => {
  const Note = notes();
  const masked = Transform(({ value }) => `**${value.slice(-2)}`, { toPlainOnly: true });
  const controllers = [resource('notes', dtoOf(Note, { text: [Field(), masked] }), options)];
  expect(await bootError({ entities: [Note], controllers })).toMatch(/would give away .* masks/);
});

describe.each(ADAPTERS)('hooks on %s', (adapter) => {
  const Note = notes();
  let later: Promise<unknown>;
  const calls: unknown[] = [];
  const LogDto = dtoOf(Note, text(), {
    beforeSave: (_, context) => void calls.push(context.user),
  });
  const NoteDto = dtoOf(Note, text(), {
    beforeDelete: (note) => note.text !== 'keep',
    async afterSave(note, { get }) {
      const log = (call?) => get(SerializerService).create(LogDto, { text: 'log' }, call);
      if (note.text === 'timer')
        later = sleep(30)
          .then(() => log())
          .catch((error) => error);
      if (note.text === 'audit') await log();
      if (note.text === 'anonymous') await log({ user: undefined });
      if (note.text === 'guarded') await get(SerializerService).create(GuardedDto, {});
    },
  });
  const Other = class extends Numbered {};
  Entity('other')(Other);
  const GuardedDto = dtoOf(Other, { id: Field() }, { allow: () => false });
  const app = useApp({
    adapter,
    entities: [Note, Other],
    controllers: [resource('notes', NoteDto, { dryRun: true })],
  });

  it('refuse a delete with `false`', async () => {
    await app.seed(Note, { text: 'keep' }, { text: 'go' });
    const { status, body } = await app.unchanging(() => app.send('DELETE /notes/1'));
    expect([status, brief(body.issues)]).toEqual([409, ['protected']]);
    expect((await app.send('DELETE /notes/2')).status).toBe(204);
  });

  it('of a dry run store nothing from a timer, as those of a real write do', async () => {
    await app.unchanging(async () => {
      expect((await app.send('POST /notes?dryRun=true', { text: 'timer' })).status).toBeLessThan(
        300,
      );
      expect(String(await later)).toContain('dry run');
    });
    await app.send('POST /notes', { text: 'timer' });
    await later;
    expect(await app.stored('note', 'text')).toEqual(['log', 'timer']);
  });

  it('hand their user to a service call that names none, but not `system`', async () => {
    calls.length = 0;
    await app.send('POST /notes', { text: 'audit' }, { as: { id: 7 } });
    await app.serializer.create(NoteDto, { text: 'audit' }, { user: { id: 8 } });
    await app.send('POST /notes', { text: 'anonymous' }, { as: { id: 7 } });
    expect(calls).toEqual([{ id: 7 }, { id: 8 }, undefined]);
    await app.unchanging(() =>
      expect(
        app.serializer.create(NoteDto, { text: 'guarded' }, { system: true }),
      ).rejects.toMatchObject({ status: 403 }),
    );
  });
});

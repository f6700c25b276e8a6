import { randomUUID } from 'node:crypto';
import { ADAPTERS } from '../support/app.js';
import { useDemo } from '../support/demo.js';

describe.each(ADAPTERS)('on %s', (adapter) => {
  const demo = useDemo(adapter);
  const create = async (path, body) => (await demo.as('alice', `POST /${path}`, body)).body;
  const lesson = { date: '2027-3-2', startingTime: '9:30', endingTime: '11:00' };

  it.each(['surf-instructors', 'surfers'])(
    'serves all five actions of /%s, and lets only users write',
    async (path) => {
      expect(await demo.refused(null, `POST /${path}`, { name: 'N' })).toEqual([401]);
      expect(await demo.refused('alice', `POST /${path}`, {})).toEqual([400, 'name required']);
      const row = await create(path, { name: 'New' });
      const url = `/${path}/${row.uuid}`;
      expect(row).toEqual({
        uuid: expect.any(String),
        name: 'New',
        ...(path !== 'surfers' && { active: true }),
      });
      expect((await demo.as(null, `GET /${path}?search=new`)).body.results).toEqual([row]);
      expect((await demo.as('bob', `PUT ${url}`, { name: 'Put' })).body.name).toBe('Put');
      await demo.as('bob', `PATCH ${url}`, { name: 'Patched' });
      expect((await demo.as(null, `GET ${url}`)).body.name).toBe('Patched');
      expect(await demo.refused(null, `DELETE ${url}`)).toEqual([401]);
      expect((await demo.as('bob', `DELETE ${url}`)).status).toBe(204);
      expect(await demo.refused(null, `GET ${url}`)).toEqual([404]);
    },
  );

  it('writes a group with uuids and reads it with objects', async () => {
    const instructor = await create('surf-instructors', { name: 'I' });
    const [a, b] = [await create('surfers', { name: 'A' }), await create('surfers', { name: 'B' })];
    const made = await demo.as('alice', 'POST /surf-groups', {
      ...lesson,
      instructor: { uuid: instructor.uuid },
      surfers: [a.uuid.toUpperCase()],
    });
    const group = {
      uuid: made.body.uuid,
      instructor,
      surfers: [a],
      date: '2027-03-02',
      startingTime: '09:30:00',
      endingTime: '11:00:00',
    };
    expect([made.status, made.body]).toEqual([201, group]);
    const url = `/surf-groups/${group.uuid}`;
    expect((await demo.as(null, `GET /surf-groups/${group.uuid.toUpperCase()}`)).body).toEqual(
      group,
    );
    expect((await demo.as(null, 'GET /surf-groups?date__gt=2027-03-01')).body).toEqual({
      count: 1,
      next: null,
      previous: null,
      results: [group],
    });
    expect(
      (await demo.as('bob', `PATCH ${url}`, { surfers: { add: [b.uuid], remove: [a.uuid] } })).body
        .surfers,
    ).toEqual([b]);

    // An instructor who has retired since stays on the group, and cannot be deleted from under it.
    await demo.as('alice', `PATCH /surf-instructors/${instructor.uuid}`, { active: false });
    expect((await demo.as('bob', `PUT ${url}`, group)).body.surfers).toEqual([a]);
    expect(await demo.refused('bob', `DELETE /surf-instructors/${instructor.uuid}`)).toEqual([
      409,
      'protected',
    ]);
    expect((await demo.as('bob', `DELETE ${url}`)).status).toBe(204);
    expect((await demo.as(null, `GET /surfers/${a.uuid}`)).status).toBe(200);
  });

  it('refuses bad groups', async () => {
    const [retired] = (await demo.as(null, 'GET /surf-instructors?active=false')).body.results;
    const [{ uuid, instructor }] = (await demo.as(null, 'GET /surf-groups')).body.results;
    const post = (body) => demo.refused('alice', 'POST /surf-groups', body);
    expect(await demo.refused(null, 'POST /surf-groups', { ...lesson, instructor })).toEqual([401]);
    expect(await post({})).toEqual([
      400,
      'instructor required',
      'date required',
      'startingTime required',
      'endingTime required',
    ]);
    expect(await post({ ...lesson, instructor: retired.uuid })).toEqual([
      400,
      'instructor does_not_exist',
    ]);
    expect(await post({ ...lesson, instructor, surfers: [randomUUID(), 'x'] })).toEqual([
      400,
      'surfers.0 does_not_exist',
      'surfers.1 invalid',
    ]);
    expect(await post({ ...lesson, instructor, endingTime: '9:30' })).toEqual([
      400,
      'endingTime invalid',
    ]);
    expect(
      await demo.refused('alice', `PATCH /surf-groups/${uuid}`, { startingTime: '12:00' }),
    ).toEqual([400, 'endingTime invalid']);
    expect(await demo.refused('alice', 'PATCH /surf-groups/not-a-uuid', {})).toEqual([404]);
  });

  it('keeps notes to staff', async () => {
    const [{ uuid }] = (await demo.as(null, 'GET /surf-groups')).body.results;
    expect(
      (await demo.as('alice', `PATCH /surf-groups/${uuid}`, { notes: 'mine' })).body,
    ).not.toHaveProperty('notes');
    expect((await demo.as('admin', `GET /surf-groups/${uuid}`)).body.notes).toBe(
      'Bring the spare boards.',
    );
    expect(
      (await demo.as('admin', `PATCH /surf-groups/${uuid}`, { notes: 'new' })).body.notes,
    ).toBe('new');
  });
});

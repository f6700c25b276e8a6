import { Material } from '../../apps/demo/src/projects/project.entities.js';
import { ADAPTERS, range } from '../support/app.js';
import { useDemo } from '../support/demo.js';

describe.each(ADAPTERS)('on %s', (adapter) => {
  const demo = useDemo(adapter);
  const create = async (body) => (await demo.as('alice', 'POST /projects', body)).body;
  const names = (rows) => rows.map(({ name, username }) => name ?? username);

  it('is owned and joined by its creator, with defaults', async () => {
    const { status, body } = await demo.as('alice', 'POST /projects', {
      name: 'a/b ?é',
      budget: 5,
    });
    expect(status).toBe(201);
    expect(body).toMatchObject({
      status: 'O',
      statusLabel: 'Open',
      description: '',
      budget: '5.00',
      owner: { username: 'alice' },
      participants: [{ username: 'alice' }],
      materials: [],
    });
    expect((await demo.as('alice', `GET /projects/${encodeURIComponent(body.name)}`)).body).toEqual(
      body,
    );
    expect((await create({ name: 'alone', participants: [] })).participants).toEqual([]);
  });

  it.each([
    [{}, 'name required'],
    [{ name: 'shed' }, 'name unique'],
    [{ name: 'ninechars' }, 'name max_length'],
    [{ name: '..' }, 'name matches'],
    [{ name: 'p', owner: 2 }, 'owner read_only'],
    [{ name: 'p', status: 'X' }, 'status invalid_choice'],
    [{ name: 'p', description: 'x'.repeat(3001) }, 'description max_length'],
    [{ name: 'p', budget: '1.005' }, 'budget invalid'],
    [{ name: 'p', participants: [1, 99] }, 'participants.1 does_not_exist'],
    [{ name: 'p', materials: [{ name: 'm', units: -1 }] }, 'materials.0.units min'],
    [
      {
        name: 'p',
        materials: [
          { name: 'm', units: 1 },
          { name: 'm', units: 2 },
        ],
      },
      'materials.1.name unique',
    ],
    [{ name: 'p', materials: [{ id: 1, name: 'm', units: 1 }] }, 'materials.0.id does_not_exist'],
  ])('refuses case %#', async (body, issue) => {
    expect(await demo.refused('alice', 'POST /projects', body)).toEqual([400, issue]);
  });

  it('is seen by its people and staff, and changed by its owner and staff', async () => {
    expect(names((await demo.as('bob', 'GET /projects')).body.results)).toEqual(['shed']);
    expect(names((await demo.as('admin', 'GET /projects?search=boards')).body.results)).toEqual([
      'shed',
    ]);
    const listed = (await demo.as('admin', 'GET /projects')).body;
    expect([listed.count, 'description' in listed.results[0], listed.results[0].budget]).toEqual([
      3,
      false,
      '1200.50',
    ]);
    expect((await demo.as('bob', 'GET /projects/shed')).body).not.toHaveProperty('budget');
    expect(await demo.refused('bob', 'GET /projects/alone')).toEqual([404]);
    for (const method of ['PUT', 'PATCH', 'DELETE']) {
      expect(await demo.refused('bob', `${method} /projects/shed`, { status: 'C' })).toEqual([403]);
      expect(await demo.refused('bob', `${method} /projects/alone`, { status: 'C' })).toEqual([
        404,
      ]);
    }
    expect(
      (await demo.as('admin', 'PATCH /projects/alone', { status: 'C', budget: null })).body,
    ).toMatchObject({ statusLabel: 'Closed', budget: null });
  });

  it('keeps its name, takes back what it showed, and can be handed over', async () => {
    const shown = await create({
      name: 'gift',
      budget: '9.90',
      materials: [{ name: 'm', units: 0 }],
    });
    expect(await demo.refused('alice', 'PUT /projects/gift', { ...shown, name: 'other' })).toEqual([
      400,
      'name read_only',
    ]);
    expect(await demo.refused('alice', 'PUT /projects/gift', shown)).toEqual([200]);
    const { status, body } = await demo.as('alice', 'PATCH /projects/gift', {
      owner: 2,
      participants: { add: [3], remove: [1] },
    });
    expect([status, body.owner.username, names(body.participants), body.budget]).toEqual([
      200,
      'bob',
      ['admin'],
      undefined,
    ]);
    expect(await demo.refused('alice', 'GET /projects/gift')).toEqual([404]);
    expect((await demo.as('bob', 'DELETE /projects/gift')).status).toBe(204);
    expect(await demo.dataSource.manager.countBy(Material, { name: 'm' })).toBe(0);
  });

  it('lets its owner change its materials while handing it over', async () => {
    await create({ name: 'parting', materials: [{ name: 'old', units: 1 }] });
    const { status, body } = await demo.as('alice', 'PATCH /projects/parting', {
      owner: 3,
      participants: [],
      materials: [{ name: 'new', units: 1 }],
    });
    expect([status, names(body.materials)]).toEqual([200, ['new']]);
  });

  it('saves its materials with it', async () => {
    const [kept] = (
      await create({
        name: 'kit',
        materials: [
          { name: 'a', units: 1 },
          { name: 'b', units: 2 },
        ],
      })
    ).materials;
    const { body } = await demo.as('alice', 'PATCH /projects/kit', {
      materials: [
        { id: kept.id, units: 5 },
        { name: 'b', units: 3 },
      ],
    });
    expect(body.materials).toEqual([
      { ...kept, units: 5 },
      { id: expect.any(Number), name: 'b', units: 3 },
    ]);
  });

  it('serves its materials under its own URL', async () => {
    const made = await demo.as('alice', 'POST /projects/shed/materials', {
      name: 'Paint',
      units: 2,
    });
    const url = `/projects/shed/materials/${made.body.id}`;
    expect(names((await demo.as('bob', 'GET /projects/shed/materials')).body.results)).toEqual([
      'Planks',
      'Screws',
      'Paint',
    ]);
    expect((await demo.as('alice', `PATCH ${url}`, { units: 3 })).body).toEqual(
      (await demo.as('bob', `GET ${url}`)).body,
    );
    expect(
      await demo.refused('alice', 'POST /projects/shed/materials', { name: 'Paint', units: 1 }),
    ).toEqual([400, 'name unique']);
    expect(
      await demo.refused('bob', 'POST /projects/shed/materials', { name: 'x', units: 1 }),
    ).toEqual([403]);
    expect(await demo.refused('bob', `DELETE ${url}`)).toEqual([403]);
    expect(await demo.refused('bob', 'GET /projects/kit/materials')).toEqual([404]);
    expect(
      await demo.refused('alice', `PATCH /projects/kit/materials/${made.body.id}`, { units: 9 }),
    ).toEqual([404]);
    expect((await demo.as('alice', `DELETE ${url}`)).status).toBe(204);
  });

  it('has room for 10,000 materials in one body', async () => {
    const materials = range(10_000).map((n) => ({
      name: `A material with a long enough name, ${n}`,
      units: n,
    }));
    expect((await create({ name: 'huge', materials })).materials).toHaveLength(10_000);
    expect(
      (await demo.as('alice', 'GET /projects/huge/materials?limit=2&offset=2')).body,
    ).toMatchObject({
      count: 10_000,
      next: '/projects/huge/materials?limit=2&offset=4',
      previous: '/projects/huge/materials?limit=2&offset=0',
    });
  });
});

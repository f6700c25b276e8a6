import { ValidationPipe } from '@nestjs/common';
import type { DataSource } from 'typeorm';
import type { SerializerService } from '../../dist/cjs/index.js';
import * as floor from './floor.js';
import { drizzleReader } from './drizzle.js';
import { jsonReader } from './json-floor.js';
import type { Work } from './measure.js';
import { Project, ProjectDto, ProjectInput, RichProjectDto, SharingDto, VIEWER } from './model.js';
import * as peers from './peers.js';

export const LIBRARY = 'This library';

export interface Stage {
  db: DataSource;
  serializer: SerializerService;
  mikroPage?(limit: number): Promise<object>;
}

const range = (count: number): number[] => Array.from({ length: count }, (_, index) => index + 1);
const json = async (value: unknown): Promise<string> => JSON.stringify(await value);
const pipe = new ValidationPipe({ whitelist: true, forbidNonWhitelisted: true, transform: true });
const piped = (body: unknown): Promise<ProjectInput> =>
  pipe.transform(body, { type: 'body', metatype: ProjectInput });

export async function libraryPage(
  { serializer }: Stage,
  limit: number,
  dto = ProjectDto,
  user = VIEWER,
): Promise<object> {
  const { count, results } = await serializer.page(dto, { limit }, { user });
  return { count, results: await serializer.render(dto, results, { user }) };
}

/** A body as it comes off the wire, with a tenth as many links as children. */
function bodyOf(children: number): ProjectInput {
  const materials = range(children).map((n) => ({ name: `material ${n}`, units: n }));
  return JSON.parse(
    JSON.stringify({
      name: 'new',
      description: 'A new project',
      owner: 1,
      participants: range(children / 10),
      materials,
    }),
  );
}

async function cascadingSave(db: DataSource, body: unknown, id?: number): Promise<number> {
  const { owner, participants, ...rest } = await piped(body);
  const saved = await db.manager.save(Project, {
    id,
    ...rest,
    owner: { id: owner },
    participants: participants!.map((user) => ({ id: user })),
  });
  return saved.id;
}

/** What is stored for a project, which is then removed. */
async function takeStored(db: DataSource, id: unknown): Promise<unknown> {
  const stored = [
    await db.query(`SELECT name, description, owner_id FROM projects WHERE id = ${id}`),
    await db.query(`SELECT name, units FROM materials WHERE project_id = ${id} ORDER BY name`),
    await db.query(`SELECT user_id FROM participants WHERE project_id = ${id} ORDER BY user_id`),
  ];
  await db.query(`DELETE FROM materials WHERE project_id = ${id}`);
  await db.query(`DELETE FROM projects WHERE id = ${id}`);
  return stored;
}

/** In slices, since the join makes 100 records of each project. */
async function loadProjects(db: DataSource, count: number): Promise<Project[]> {
  const projects: Project[] = [];
  for (let skip = 0; skip < count; skip += 500) {
    const slice = { skip, take: Math.min(500, count - skip), order: { id: 'ASC' } } as const;
    projects.push(...(await db.manager.find(Project, { relations: peers.RELATIONS, ...slice })));
  }
  return projects.map(peers.sorted);
}

/** The jobs whose size can vary, by name. `size` is the number of rows or children; a page has a tenth. */
export async function sizedWorks(stage: Stage, size: number): Promise<Record<string, Work<never>>> {
  const { db, serializer } = stage;
  const limit = size / 10;
  const loaded = await loadProjects(db, size);
  const [crudPage, automap] = [peers.crudPage(db, limit), peers.automapper()];
  const inOneStatement = jsonReader(db);
  const drizzle = db.options.type === 'postgres' ? drizzleReader(db) : undefined;
  const body = bodyOf(size);
  // The pipe cannot look references up, so this body has none.
  const { participants: _links, owner: _owner, ...unlinked } = body;
  const { owner } = loaded[0];
  const { results: sharing } = await serializer.page(SharingDto, { limit });
  const count = size.toLocaleString('en');

  const update: Work<{ id: number; edit: ProjectInput }> = {
    title: `Update of those: ${size / 10} changed, ${size / 20} added, ${size / 20} dropped`,
    async prepare() {
      const id = await floor.create(db, body);
      const stored = await db.query(
        `SELECT id, name, units FROM materials WHERE project_id = ${id} ORDER BY id`,
      );
      const kept = (stored as ProjectInput['materials'])
        .slice(size / 20)
        .map((row, index) => ({ ...row, units: row.units + Number(index < size / 10) }));
      const materials = [
        ...kept,
        ...range(size / 20).map((n) => ({ name: `added ${n}`, units: n })),
      ];
      return { id, edit: JSON.parse(JSON.stringify({ ...body, materials })) };
    },
    contenders: {
      'Bulk SQL': ({ id, edit }) => floor.update(db, id, edit),
      [LIBRARY]: ({ id, edit }) => serializer.update(ProjectDto, { id }, edit),
      '`ValidationPipe`, cascading `save()`': ({ id, edit }) => cascadingSave(db, edit, id),
    },
    outcome: (_, { id }) => takeStored(db, id),
  };
  return {
    page: {
      title: `A page of ${limit}: load, render, stringify`,
      contenders: {
        'Hand-written SQL': () => json(floor.page(db, limit)),
        'One hand-written statement': () => json(inOneStatement.page(limit)),
        [LIBRARY]: () => json(libraryPage(stage, limit)),
        ...(drizzle && { 'Drizzle, prepared': () => json(drizzle.page(limit)) }),
        '`find` (join), class-transformer': () => json(peers.findPage(db, limit, 'join')),
        '`find` (query), class-transformer': () => json(peers.findPage(db, limit, 'query')),
        '@dataui/crud': () => json(crudPage()),
        ...(stage.mikroPage && { MikroORM: () => json(stage.mikroPage!(limit)) }),
      },
    },
    rich: {
      title: 'That page with a per-row predicate, a computed field and an aggregate',
      contenders: {
        'Hand-written SQL': () => json(floor.page(db, limit, true)),
        [LIBRARY]: () => json(libraryPage(stage, limit, RichProjectDto)),
      },
    },
    shared: {
      title: `Relations of ${limit} rows that share ${limit / 10} parents`,
      contenders: {
        // With `useLoaded`, each relation that the rows do not hold takes a statement.
        [`${LIBRARY}, a statement for each relation`]: () =>
          json(serializer.render(SharingDto, sharing, { useLoaded: true })),
        [LIBRARY]: () => json(serializer.render(SharingDto, sharing)),
      },
    },
    render: {
      title: `Render and stringify ${count} loaded rows`,
      contenders: {
        'Hand-written mapper': () => json(loaded.map(floor.map)),
        [LIBRARY]: () => json(serializer.render(ProjectDto, loaded, { useLoaded: true })),
        'class-transformer': () => json(peers.withClassTransformer(loaded)),
        AutoMapper: () => json(automap(loaded)),
        zod: () => json(peers.zodProjects.parse(loaded)),
      },
    },
    validate: {
      title: `Validate a body with ${count} children`,
      contenders: {
        '`ValidationPipe`': () => piped(unlinked),
        [LIBRARY]: () => serializer.validate(ProjectDto, unlinked, { set: { owner } }),
        [`${LIBRARY}, on the pipe's own DTO`]: () => serializer.validate(ProjectInput, unlinked),
      },
      outcome: async (values) =>
        (values as ProjectInput).materials.map(({ name, units }) => `${name} ${units}`),
    },
    create: {
      title: `Create with ${count} children and ${size / 10} links`,
      contenders: {
        'Bulk SQL': () => floor.create(db, body),
        [LIBRARY]: async () => (await serializer.create<Project>(ProjectDto, body)).id,
        '`ValidationPipe`, cascading `save()`': () => cascadingSave(db, body),
      },
      outcome: (id) => takeStored(db, id),
    },
    update: update as unknown as Work<never>,
  };
}

/** The jobs on a single row. */
export function rowWorks({ db, serializer }: Stage): Record<string, Work<never>> {
  const projects = db.getRepository(Project);
  const save = async (): Promise<Project> =>
    projects.save(Object.assign(await projects.findOneByOrFail({ id: 5 }), { name: 'patched' }));
  return {
    read: {
      title: 'Read one row with its relations',
      contenders: {
        'Hand-written TypeORM': async () => json(floor.map(await peers.findOne(db, 5))),
        [LIBRARY]: async () =>
          json(
            serializer.render(ProjectDto, await serializer.findOneOrFail(ProjectDto, { id: 5 })),
          ),
      },
    },
    patch: {
      title: 'Patch one column',
      contenders: {
        '`findOneBy`, `save()`': save,
        [LIBRARY]: () =>
          serializer.update(ProjectDto, { id: 5 }, { name: 'patched' }, { partial: true }),
        '`findOneBy`, `save()`, `findOneBy`': async () => {
          await save();
          return projects.findOneByOrFail({ id: 5 });
        },
      },
      async outcome() {
        const stored = await db.query('SELECT * FROM projects WHERE id = 5');
        await db.query("UPDATE projects SET name = 'project 5' WHERE id = 5");
        return stored;
      },
    },
  };
}

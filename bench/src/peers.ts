import { createMap, createMapper } from '@automapper/core';
import { pojos, PojosMetadataMap } from '@automapper/pojos';
import type { CrudRequest } from '@dataui/crud';
import { RequestQueryParser } from '@dataui/crud-request';
import { TypeOrmCrudService } from '@dataui/crud-typeorm';
import { EntitySchema, MikroORM } from '@mikro-orm/core';
import { PostgreSqlDriver } from '@mikro-orm/postgresql';
import { SqliteDriver } from '@mikro-orm/sqlite';
import { plainToInstance } from 'class-transformer';
import type { DataSource } from 'typeorm';
import { z } from 'zod';
import type { BenchDatabase } from './data.js';
import { map } from './floor.js';
import { Project, ProjectOutput } from './model.js';

export const RELATIONS = { owner: true, participants: true, materials: true };

/** Sorting the few rows of each list is cheaper than sorting their product in SQL. */
export function sorted(project: Project): Project {
  project.participants.sort((a, b) => a.id - b.id);
  project.materials.sort((a, b) => a.id - b.id);
  return project;
}

export function withClassTransformer(projects: Project | Project[]): object {
  return plainToInstance(ProjectOutput, projects, { excludeExtraneousValues: true });
}

export async function findPage(
  db: DataSource,
  take: number,
  relationLoadStrategy: 'join' | 'query',
): Promise<object> {
  const [rows, count] = await db.manager.findAndCount(Project, {
    relations: RELATIONS,
    relationLoadStrategy,
    take,
    order: { id: 'ASC' },
  });
  return { count, results: withClassTransformer(rows.map(sorted)) };
}

export async function findOne(db: DataSource, id: number): Promise<Project> {
  // Unlike findOne, find with no limit takes a single statement.
  const [project] = await db.manager.find(Project, { where: { id }, relations: RELATIONS });
  return sorted(project);
}

export function crudPage(db: DataSource, limit: number): () => Promise<object> {
  const service = new TypeOrmCrudService(db.getRepository(Project));
  const user = { eager: true, exclude: ['password'] };
  const options = {
    query: {
      alwaysPaginate: true,
      limit,
      sort: [{ field: 'id', order: 'ASC' }],
      join: { owner: user, participants: user, materials: { eager: true } },
    },
    params: {},
  };
  return async () => {
    const parsed = RequestQueryParser.create().parseQuery({}).getParsed();
    const { data, total } = (await service.getMany({ parsed, options } as CrudRequest)) as {
      data: Project[];
      total: number;
    };
    return { count: total, results: data.map(sorted).map(map) };
  };
}

export async function mikroOrm(
  { options }: BenchDatabase,
  onStatement: () => void,
): Promise<{ page(limit: number): Promise<object>; close(): Promise<void> }> {
  const id = { type: 'integer', primary: true };
  const text = { type: 'string' };
  const schemas = [
    { name: 'User', tableName: 'users', properties: { id, username: text, email: text } },
    {
      name: 'Material',
      tableName: 'materials',
      properties: {
        id,
        name: text,
        units: { type: 'integer' },
        project: { kind: 'm:1', entity: 'Project' },
      },
    },
    {
      name: 'Project',
      tableName: 'projects',
      properties: {
        id,
        name: text,
        description: text,
        owner: { kind: 'm:1', entity: 'User' },
        participants: {
          kind: 'm:n',
          entity: 'User',
          pivotTable: 'participants',
          joinColumn: 'project_id',
          inverseJoinColumn: 'user_id',
        },
        materials: { kind: '1:m', entity: 'Material', mappedBy: 'project' },
      },
    },
  ];
  const orm = await MikroORM.init({
    entities: schemas.map((schema) => new EntitySchema(schema as never)),
    onQuery: (sql: string) => (onStatement(), sql),
    ...(options.url
      ? { driver: PostgreSqlDriver, clientUrl: options.url }
      : { driver: SqliteDriver, dbName: options.database }),
  } as never);
  return {
    async page(limit) {
      const query = {
        populate: Object.keys(RELATIONS),
        strategy: 'select-in',
        limit,
        orderBy: { id: 'asc' },
      };
      const [rows, count] = await orm.em.fork().findAndCount<object>('Project', {}, query as never);
      const results = (rows as Project[]).map((row) =>
        map(sorted({ ...row, participants: [...row.participants], materials: [...row.materials] })),
      );
      return { count, results };
    },
    close: () => orm.close(),
  };
}

const zodUser = z.object({ id: z.number(), username: z.string(), email: z.string() });
export const zodProjects = z.array(
  z.object({
    id: z.number(),
    name: z.string(),
    description: z.string(),
    owner: zodUser,
    participants: z.array(zodUser),
    materials: z.array(z.object({ id: z.number(), name: z.string(), units: z.number() })),
  }),
);

export function automapper(): (projects: Project[]) => object {
  const mapper = createMapper({ strategyInitializer: pojos() });
  for (const suffix of ['', 'Json']) {
    PojosMetadataMap.create(`User${suffix}`, { id: Number, username: String, email: String });
    PojosMetadataMap.create(`Material${suffix}`, { id: Number, name: String, units: Number });
    PojosMetadataMap.create(`Project${suffix}`, {
      id: Number,
      name: String,
      description: String,
      owner: `User${suffix}`,
      participants: [`User${suffix}`],
      materials: [`Material${suffix}`],
    });
  }
  for (const name of ['User', 'Material', 'Project']) createMap(mapper, name, `${name}Json`);
  return (projects) => mapper.mapArray(projects, 'Project', 'ProjectJson');
}

import { asc, count, eq, relations, sql } from 'drizzle-orm';
import { drizzle } from 'drizzle-orm/node-postgres';
import { integer, pgTable, varchar } from 'drizzle-orm/pg-core';
import type { DataSource } from 'typeorm';
import { log } from './measure.js';

const id = () => integer().primaryKey();
const users = pgTable('users', { id: id(), username: varchar(), email: varchar() });
const projects = pgTable('projects', {
  id: id(),
  name: varchar(),
  description: varchar(),
  ownerId: integer('owner_id'),
});
const materials = pgTable('materials', {
  id: id(),
  name: varchar(),
  units: integer(),
  projectId: integer('project_id'),
});
const participants = pgTable('participants', {
  projectId: integer('project_id'),
  userId: integer('user_id'),
});
const schema = {
  users,
  projects,
  materials,
  participants,
  ofProjects: relations(projects, ({ one, many }) => ({
    owner: one(users, { fields: [projects.ownerId], references: [users.id] }),
    participants: many(participants),
    materials: many(materials),
  })),
  ofMaterials: relations(materials, ({ one }) => ({
    project: one(projects, { fields: [materials.projectId], references: [projects.id] }),
  })),
  ofParticipants: relations(participants, ({ one }) => ({
    project: one(projects, { fields: [participants.projectId], references: [projects.id] }),
    user: one(users, { fields: [participants.userId], references: [users.id] }),
  })),
};

export interface Reader {
  page(limit: number): Promise<object>;
  one(id: number): Promise<object>;
}

/** Drizzle's relational queries, prepared, on the pool of a PostgreSQL data source. */
export function drizzleReader(dataSource: DataSource): Reader {
  const pool = (dataSource.driver as unknown as { master: never }).master;
  const db = drizzle(pool, {
    schema,
    logger: { logQuery: () => log.statements.length < 2000 && log.statements.push(['']) },
  });
  const shape = {
    columns: { ownerId: false as const },
    with: {
      owner: true as const,
      participants: {
        columns: {},
        with: { user: true as const },
        orderBy: asc(participants.userId),
      },
      materials: { columns: { projectId: false as const }, orderBy: asc(materials.id) },
    },
  };
  const page = db.query.projects
    .findMany({ ...shape, orderBy: asc(projects.id), limit: sql.placeholder('limit') })
    .prepare('page');
  const total = db.select({ count: count() }).from(projects).prepare('total');
  const one = db.query.projects
    .findFirst({ ...shape, where: eq(projects.id, sql.placeholder('id')) })
    .prepare('one');
  const flatten = (row: { participants: { user: unknown }[] }): object => ({
    ...row,
    participants: row.participants.map(({ user }) => user),
  });
  return {
    async page(limit) {
      const [rows, [{ count }]] = await Promise.all([page.execute({ limit }), total.execute()]);
      return { count, results: rows.map(flatten) };
    },
    one: async (id) => flatten((await one.execute({ id }))!),
  };
}

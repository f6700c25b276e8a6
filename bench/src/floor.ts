import type { DataSource, EntityManager } from 'typeorm';
import { VIEWER, type Material, type Project, type ProjectInput, type User } from './model.js';

/** A list of integer keys, in the form that each database takes fastest. */
export function among(db: DataSource, keys: number[], first = 1): [string, unknown[]] {
  return db.options.type === 'postgres'
    ? [`= ANY($${first})`, [keys]]
    : [`IN (${keys.map(() => '?').join()})`, keys];
}

/** A participant's key, in the form that the library uses to keep PostgreSQL from hashing all users. */
export function linkedUser(db: DataSource): string {
  return db.options.type === 'postgres' ? 'ANY(ARRAY[j.user_id])' : 'j.user_id';
}

/** A statement with the database's own placeholders. */
export function numbered(db: DataSource, text: string): string {
  let count = 0;
  return db.options.type === 'postgres' ? text.replaceAll('?', () => `$${++count}`) : text;
}

const PROJECTS =
  'SELECT p.id, p.name, p.description, u.id AS user_id, u.username, u.email FROM projects p JOIN users u ON u.id = p.owner_id';

interface ProjectJson {
  id: number;
  name: string;
  description: string;
  owner: object;
  participants: object[];
  materials: { id: number; name: string; units: number }[];
  label?: string;
  totalUnits?: number;
}

async function withRelations(
  db: DataSource,
  rows: (Project & User & { user_id: number })[],
  rich: boolean,
): Promise<ProjectJson[]> {
  const user = (id: number, { username, email }: User): object =>
    rich && id !== VIEWER.id ? { id, username } : { id, username, email };
  const projects = new Map<number, ProjectJson>();
  for (const row of rows) {
    const { id, name, description } = row;
    projects.set(id, {
      id,
      name,
      description,
      owner: user(row.user_id, row),
      participants: [],
      materials: [],
    });
  }
  const [inPage, keys] = among(db, [...projects.keys()]);
  for (const row of await db.query(
    `SELECT j.project_id, u.id, u.username, u.email FROM participants j JOIN users u ON u.id = ${linkedUser(db)} WHERE j.project_id ${inPage} ORDER BY u.id`,
    keys,
  )) {
    projects.get(row.project_id)!.participants.push(user(row.id, row));
  }
  for (const row of await db.query(
    `SELECT project_id, id, name, units FROM materials WHERE project_id ${inPage} ORDER BY id`,
    keys,
  )) {
    projects.get(row.project_id)!.materials.push({ id: row.id, name: row.name, units: row.units });
  }
  for (const project of rich ? projects.values() : []) {
    project.label = `${project.name} (#${project.id})`;
    project.totalUnits = project.materials.reduce((sum, { units }) => sum + units, 0);
  }
  return [...projects.values()];
}

/** A page, in hand-written SQL. */
export async function page(db: DataSource, limit: number, rich = false): Promise<object> {
  const results = await withRelations(
    db,
    await db.query(`${PROJECTS} ORDER BY p.id LIMIT ${limit}`),
    rich,
  );
  const [{ count }] = await db.query('SELECT COUNT(*) AS count FROM projects');
  return { count: Number(count), results };
}

/** One project, in hand-written SQL. */
export async function one(db: DataSource, id: number): Promise<object> {
  const [project] = await withRelations(
    db,
    await db.query(numbered(db, `${PROJECTS} WHERE p.id = ?`), [id]),
    false,
  );
  return project;
}

const mapUser = ({ id, username, email }: User): object => ({ id, username, email });

/** A hand-written mapper. */
export function map({ id, name, description, owner, participants, materials }: Project): object {
  return {
    id,
    name,
    description,
    owner: mapUser(owner),
    participants: participants.map(mapUser),
    materials: materials.map(({ id, name, units }) => ({ id, name, units })),
  };
}

async function insert(manager: EntityManager, into: string, rows: unknown[][]): Promise<void> {
  if (rows.length === 0) return;
  const tuple = `(${rows[0].map(() => '?').join()})`;
  await manager.query(
    numbered(manager.connection, `INSERT INTO ${into} VALUES ${rows.map(() => tuple).join()}`),
    rows.flat(),
  );
}

async function addTo(
  manager: EntityManager,
  id: number,
  materials: ProjectInput['materials'],
  users: number[],
): Promise<void> {
  await insert(
    manager,
    'materials (name, units, project_id)',
    materials.map(({ name, units }) => [name, units, id]),
  );
  await insert(
    manager,
    'participants (project_id, user_id)',
    users.map((user) => [id, user]),
  );
}

/** Creates a project in bulk SQL. It checks nothing. */
export function create(db: DataSource, body: ProjectInput): Promise<number> {
  return db.transaction(async (manager) => {
    const returning = db.options.type === 'postgres' ? ' RETURNING id' : '';
    const result = await manager.query(
      numbered(
        db,
        `INSERT INTO projects (name, description, owner_id) VALUES (?, ?, ?)${returning}`,
      ),
      [body.name, body.description, body.owner],
    );
    const id: number = returning ? result[0].id : (result.insertId ?? result);
    await addTo(manager, id, body.materials, body.participants!);
    return id;
  });
}

/** Brings a project's materials and participants in line with a body, in bulk SQL. */
export function update(db: DataSource, id: number, body: ProjectInput): Promise<void> {
  return db.transaction(async (manager) => {
    const query = (text: string, values: unknown[]): Promise<never[]> =>
      manager.query(numbered(db, text), values);
    const rows: Material[] = await query(
      'SELECT id, name, units FROM materials WHERE project_id = ?',
      [id],
    );
    const links: { user_id: number }[] = await query(
      'SELECT user_id FROM participants WHERE project_id = ?',
      [id],
    );
    const stored = new Map(rows.map((row) => [row.id, row]));
    const changed = body.materials.filter((item) => {
      const row = stored.get(item.id!);
      stored.delete(item.id!);
      return row && (row.name !== item.name || row.units !== item.units);
    });
    const linked = new Set(links.map((link) => link.user_id));
    const newUsers = body.participants!.filter((user) => !linked.delete(user));

    const [dropped, keys] = among(db, [...stored.keys()]);
    await manager.query(`DELETE FROM materials WHERE id ${dropped}`, keys);
    await query(
      db.options.type === 'mariadb'
        ? `UPDATE (${changed.map(() => 'SELECT ? AS id, ? AS name, ? AS units').join(' UNION ALL ')}) v STRAIGHT_JOIN materials m ON m.id = v.id SET m.name = v.name, m.units = v.units`
        : `UPDATE materials SET name = v.column2, units = v.column3 FROM (VALUES ${changed.map(() => '(CAST(? AS integer), ?, CAST(? AS integer))').join()}) v WHERE id = v.column1`,
      changed.flatMap((item) => [item.id, item.name, item.units]),
    );
    if (linked.size > 0) {
      const [unlinked, users] = among(db, [...linked], 2);
      await manager.query(
        `${numbered(db, 'DELETE FROM participants WHERE project_id = ?')} AND user_id ${unlinked}`,
        [id, ...users],
      );
    }
    await addTo(
      manager,
      id,
      body.materials.filter((item) => item.id === undefined),
      newUsers,
    );
  });
}

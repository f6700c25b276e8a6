import type { DataSource } from 'typeorm';
import type { Reader } from './drizzle.js';
import { linkedUser } from './floor.js';

/** Reads with one hand-written statement, in which the database builds the JSON. */
export function jsonReader(db: DataSource): Reader {
  const { type } = db.options;
  const [object, list] =
    type === 'postgres'
      ? ['json_build_object', 'json_agg']
      : ['json_object', type === 'sqlite' ? 'json_group_array' : 'json_arrayagg'];
  const user = `${object}('id', u.id, 'username', u.username, 'email', u.email)`;
  const material = `${object}('id', m.id, 'name', m.name, 'units', m.units)`;
  const columns = `p.id, p.name, p.description,
    (SELECT ${user} FROM users u WHERE u.id = p.owner_id) AS owner,
    (SELECT ${list}(${user} ORDER BY u.id) FROM participants j JOIN users u ON u.id = ${linkedUser(db)} WHERE j.project_id = p.id) AS participants,
    (SELECT ${list}(${material} ORDER BY m.id) FROM materials m WHERE m.project_id = p.id) AS materials`;
  const slot = type === 'postgres' ? '$1' : '?';
  const parsed = (value: unknown): unknown =>
    typeof value === 'string' ? JSON.parse(value) : value;
  const project = ({
    id,
    name,
    description,
    owner,
    participants,
    materials,
  }: Record<string, unknown>): object => ({
    id,
    name,
    description,
    owner: parsed(owner),
    participants: parsed(participants) ?? [],
    materials: parsed(materials) ?? [],
  });
  return {
    async page(limit) {
      const rows = await db.query(
        `SELECT ${columns}, (SELECT COUNT(*) FROM projects) AS count FROM projects p ORDER BY p.id LIMIT ${limit}`,
      );
      return { count: Number(rows[0].count), results: rows.map(project) };
    },
    one: async (id) =>
      project((await db.query(`SELECT ${columns} FROM projects p WHERE p.id = ${slot}`, [id]))[0]),
  };
}

import { once } from 'node:events';
import type { ServerResponse } from 'node:http';
import type { DataSource } from 'typeorm';
import { among, numbered } from './floor.js';
import { jsonReader } from './json-floor.js';
import { VIEWER, type Material } from './model.js';

/** The library's batch, so that both hold as many rows at a time. */
const BATCH = 500;

/** A sum and a count for each name, in one hand-written statement. */
export async function summary(db: DataSource): Promise<object> {
  const groups: { name: string; count: string; units: string }[] = await db.query(
    'SELECT name, COUNT(*) AS count, SUM(units) AS units FROM materials GROUP BY name ORDER BY name',
  );
  return {
    units: groups.reduce((sum, { units }) => sum + Number(units), 0),
    byName: groups.map(({ name, count }) => ({ key: name, value: Number(count) })),
  };
}

const cellOf = (text: string): string =>
  /[",\r\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;

/** Streams all materials as CSV, a batch at a time, in hand-written SQL. */
export async function exportCsv(db: DataSource, response: ServerResponse): Promise<void> {
  const next = numbered(
    db,
    `SELECT id, name, units FROM materials WHERE id > ? ORDER BY id LIMIT ${BATCH}`,
  );
  response.write('\uFEFFid,name,units\r\n');
  for (let last: number | undefined = 0; last !== undefined;) {
    const rows: Material[] = await db.query(next, [last]);
    const lines = rows.map(({ id, name, units }) => `${id},${cellOf(name)},${units}\r\n`);
    if (!response.write(lines.join(''))) await once(response, 'drain');
    last = rows[BATCH - 1]?.id;
  }
  response.end();
}

/** Sets the units of some materials and reads them back, in bulk SQL. It checks nothing. */
export function editUnits(db: DataSource, edits: Material[]): Promise<object> {
  return db.transaction(async (manager) => {
    const update =
      db.options.type === 'mariadb'
        ? `UPDATE (${edits.map(() => 'SELECT ? AS id, ? AS units').join(' UNION ALL ')}) v STRAIGHT_JOIN materials m ON m.id = v.id SET m.units = v.units`
        : `UPDATE materials SET units = v.column2 FROM (VALUES ${edits.map(() => '(CAST(? AS integer), CAST(? AS integer))').join()}) v WHERE id = v.column1`;
    await manager.query(
      numbered(db, update),
      edits.flatMap(({ id, units }) => [id, units]),
    );
    const [edited, keys] = among(
      db,
      edits.map(({ id }) => id),
    );
    return manager.query(
      `SELECT id, name, units FROM materials WHERE id ${edited} ORDER BY id`,
      keys,
    );
  });
}

/** A page in one hand-written statement, with what the viewer may do with each row. */
export async function pageWithAbilities(db: DataSource, limit: number): Promise<object> {
  const page = (await jsonReader(db).page(limit)) as {
    results: { owner: { id: number }; can?: object }[];
  };
  for (const project of page.results) {
    const isOwn = project.owner.id === VIEWER.id;
    project.can = { update: isOwn, destroy: isOwn };
  }
  return page;
}

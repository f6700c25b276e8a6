import type { Row } from '../../orm/entities/row.js';
import { reverse, type Hop, type Table } from '../../orm/schema/table.js';
import { ownColumns } from '../../orm/statements/keyed-query.js';
import { selectByKeys } from '../../orm/statements/select.js';
import {
  mayBeWritten,
  targetOf,
  type Blueprint,
  type Field,
  type Link,
  type Reach,
} from '../../plan/model/plan.js';
import { fetchLinked } from '../links/stored-links.js';
import { Draft } from '../model/draft.js';
import { RowRegistry, type Released, type Removal, type Write } from '../model/write-context.js';

/** A relation that a DTO writes, and so has a say in when its row goes. */
interface Dependent {
  readonly reach: Reach;
  readonly link: Exclude<Link, { kind: 'inline' }>;
}

/** Whether other rows may have a relation's targets too. */
export function isShared({ hops }: Reach): boolean {
  const last = hops[hops.length - 1];
  return last.owning && !(hops.length === 1 && last.relation?.isOneToOne);
}

/** Whether a row that one parent lets go of is given to another through the same relation. */
export function isMoved(write: Write, reach: Reach, row: Row): boolean {
  return write.claimed.get(row)?.includes(reach.hops[reach.hops.length - 1]) ?? false;
}

function dependentsOf(blueprint: Blueprint | undefined): Dependent[] {
  const fields: readonly Field[] = blueprint?.plan(['create']).fields ?? [];
  return fields.flatMap((field) => {
    const { content } = field;
    if (content.kind === 'group') return dependentsOf(content.blueprint);
    if (content.kind !== 'relation' || !content.link || content.link.kind === 'inline') return [];
    const { reach, link } = content;
    const owned = link.kind === 'owned';
    return owned || (link.style === 'joined' && mayBeWritten(field)) ? [{ reach, link }] : [];
  });
}

/**
 * Lists, in the order they can run, the deletions that some rows bring with them: their links and
 * the rows they own. A soft delete takes along only what can itself be restored.
 */
export async function planRemoval(
  write: Write,
  removal: Removal,
  seen = new RowRegistry(),
): Promise<Removal[]> {
  const { table, blueprint, shared, late } = removal;
  if (shared) return [removal];
  const rows = removal.rows.filter(({ row }) => !seen.get(row));
  if (rows.length === 0) return [];
  for (const { row, place } of rows) {
    seen.set(row, true);
    if (write.claimed.get(row))
      write.issues.add(place, 'protected', `drops a ${table.label} that this request also links`);
  }
  const before: Removal[] = [];
  const after: Removal[] = [];
  for (const { reach, link } of dependentsOf(blueprint)) {
    const [hop] = reach.hops;
    const target = targetOf(reach);
    const deletes = link.kind === 'owned' && link.onOmit === 'delete';
    if (table.deleteDate && !(deletes && link.style !== 'joined' && target.deleteDate)) continue;
    const detaches = link.style === 'child' && link.onOmit === 'detach';
    if (!deletes && !detaches && link.style !== 'joined') continue;

    const query = { columns: deletes ? target.selected : undefined, lock: true };
    const found = await fetchLinked(
      write,
      reach,
      rows.map(({ row }) => row),
      query,
    );
    const linked = found.flatMap((links, index) =>
      links.map((one) => ({ ...one, place: rows[index].place })),
    );
    const links = linked.flatMap(({ link: row, place }) => (row ? { row, place } : []));
    const targets = linked.flatMap(({ target: row, visible, place }) =>
      row && visible && !isMoved(write, reach, row) ? { row, place } : [],
    );
    if (links.length > 0) before.push({ table: hop.to, rows: links, late });
    if (detaches) for (const released of targets) detach(write, reverse(hop), released);
    if (!deletes || targets.length === 0) continue;
    const next = {
      table: target,
      rows: targets,
      blueprint: link.blueprint,
      shared: isShared(reach),
      late,
    };
    (link.style === 'child' ? before : after).push(...(await planRemoval(write, next, seen)));
  }
  return [...before, { table, rows, late }, ...after];
}

/** The rows of a shared removal that nothing else refers to any more. */
export async function unreferenced(write: Write, removal: Removal): Promise<Released[]> {
  let rows = removal.rows.filter(({ row }) => !write.claimed.get(row));
  for (const hop of pointersAt(removal.table)) {
    const query = {
      table: hop.from,
      keyColumns: ownColumns(hop.fromColumns),
      columns: [],
      limit: 1,
    };
    const keys = rows.map(({ row }) => row.key(hop.toColumns));
    const { of } = await selectByKeys(write.session, query, keys);
    rows = rows.filter((_, index) => of[index].length === 0);
  }
  return rows;
}

/** Every foreign key in the schema that points at a table. */
function pointersAt(table: Table): Hop[] {
  const { schema } = table;
  return schema.dataSource.entityMetadatas
    .flatMap((metadata) =>
      metadata.ownRelations
        .filter(({ isOwning }) => isOwning)
        .flatMap((relation) => schema.table(metadata).route(relation)),
    )
    .map((hop) => (hop.owning ? hop : reverse(hop)))
    .filter(({ to }) => to.name === table.name);
}

/** Clears a stored row's foreign key. */
export function detach(write: Write, hop: Hop, { row, place }: Released): void {
  if (!hop.fromColumns.some(({ metadata }) => metadata.isNullable)) {
    const message = `a ${row.table.label} cannot be left with no ${hop.to.label}`;
    return write.issues.add(place, 'protected', message);
  }
  const draft = new Draft(row.table, place, row);
  draft.point(hop, null);
  write.drafts.push(draft);
}

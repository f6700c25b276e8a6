import type { Row } from '../../orm/entities/row.js';
import { reverseJoin, type Join, type Table } from '../../orm/schema/table.js';
import { ownColumns } from '../../orm/statements/keyed-query.js';
import { selectByKeys } from '../../orm/statements/select.js';
import {
  mayBeWritten,
  targetTableOf,
  type BoundDto,
  type Field,
  type Link,
  type RelationQuery,
} from '../../plan/model/plan.js';
import { fetchStoredLinks } from '../links/stored-links.js';
import { Draft } from '../model/draft.js';
import {
  RowRegistry,
  type DroppedRow,
  type Removal,
  type WriteContext,
} from '../model/write-context.js';

/** A relation that a DTO writes, and so has a say in when its row goes. */
interface Dependent {
  readonly relationQuery: RelationQuery;
  readonly link: Exclude<Link, { kind: 'inline' }>;
}

/** Whether other rows may have a relation's targets too. */
export function isShared({ joins }: RelationQuery): boolean {
  const last = joins[joins.length - 1];
  return last.owning && !(joins.length === 1 && last.relation?.isOneToOne);
}

/** Whether a row that one parent lets go of is given to another through the same relation. */
export function isMoved(write: WriteContext, relationQuery: RelationQuery, row: Row): boolean {
  return (
    write.claimed.get(row)?.includes(relationQuery.joins[relationQuery.joins.length - 1]) ?? false
  );
}

function dependentsOf(boundDto: BoundDto | undefined): Dependent[] {
  const fields: readonly Field[] = boundDto?.plan(['create']).fields ?? [];
  return fields.flatMap((field) => {
    const { content } = field;
    if (content.kind === 'group') return dependentsOf(content.boundDto);
    if (content.kind !== 'relation' || !content.link || content.link.kind === 'inline') return [];
    const { relationQuery, link } = content;
    const owned = link.kind === 'owned';
    return owned || (link.style === 'joined' && mayBeWritten(field))
      ? [{ relationQuery, link }]
      : [];
  });
}

/**
 * Lists, in the order they can run, the deletions that some rows bring with them: their links and
 * the rows they own. A soft delete takes along only what can itself be restored.
 */
export async function planRemoval(
  write: WriteContext,
  removal: Removal,
  seen = new RowRegistry(),
): Promise<Removal[]> {
  const { table, boundDto, shared, late } = removal;
  if (shared) return [removal];
  const rows = removal.rows.filter(({ row }) => !seen.get(row));
  if (rows.length === 0) return [];
  for (const { row, bodyPath } of rows) {
    seen.set(row, true);
    if (write.claimed.get(row))
      write.issues.add(
        bodyPath,
        'protected',
        `drops a ${table.label} that this request also links`,
      );
  }
  const before: Removal[] = [];
  const after: Removal[] = [];
  for (const { relationQuery, link } of dependentsOf(boundDto)) {
    const [join] = relationQuery.joins;
    const target = targetTableOf(relationQuery);
    const deletes = link.kind === 'owned' && link.onOmit === 'delete';
    if (table.deleteDate && !(deletes && link.style !== 'joined' && target.deleteDate)) continue;
    const detaches = link.style === 'child' && link.onOmit === 'detach';
    if (!deletes && !detaches && link.style !== 'joined') continue;

    const query = { columns: deletes ? target.selected : undefined, lock: true };
    const found = await fetchStoredLinks(
      write,
      relationQuery,
      rows.map(({ row }) => row),
      query,
    );
    const linked = found.flatMap((links, index) =>
      links.map((one) => ({ ...one, bodyPath: rows[index].bodyPath })),
    );
    const links = linked.flatMap(({ link: row, bodyPath }) => (row ? { row, bodyPath } : []));
    const targets = linked.flatMap(({ target: row, visible, bodyPath }) =>
      row && visible && !isMoved(write, relationQuery, row) ? { row, bodyPath } : [],
    );
    if (links.length > 0) before.push({ table: join.to, rows: links, late });
    if (detaches) for (const released of targets) detach(write, reverseJoin(join), released);
    if (!deletes || targets.length === 0) continue;
    const next = {
      table: target,
      rows: targets,
      boundDto: link.boundDto,
      shared: isShared(relationQuery),
      late,
    };
    (link.style === 'child' ? before : after).push(...(await planRemoval(write, next, seen)));
  }
  return [...before, { table, rows, late }, ...after];
}

/** The rows of a shared removal that nothing else refers to any more. */
export async function unreferenced(write: WriteContext, removal: Removal): Promise<DroppedRow[]> {
  let rows = removal.rows.filter(({ row }) => !write.claimed.get(row));
  for (const join of foreignKeysTo(removal.table)) {
    const query = {
      table: join.from,
      keyColumns: ownColumns(join.fromColumns),
      columns: [],
      limit: 1,
    };
    const keys = rows.map(({ row }) => row.key(join.toColumns));
    const { of } = await selectByKeys(write.session, query, keys);
    rows = rows.filter((_, index) => of[index].length === 0);
  }
  return rows;
}

/** Every foreign key in the schema that points at a table. */
function foreignKeysTo(table: Table): Join[] {
  const { schema } = table;
  return schema.dataSource.entityMetadatas
    .flatMap((metadata) =>
      metadata.ownRelations
        .filter(({ isOwning }) => isOwning)
        .flatMap((relation) => schema.table(metadata).joinsOf(relation)),
    )
    .map((join) => (join.owning ? join : reverseJoin(join)))
    .filter(({ to }) => to.name === table.name);
}

/** Clears a stored row's foreign key. */
export function detach(write: WriteContext, join: Join, { row, bodyPath }: DroppedRow): void {
  if (!join.fromColumns.some(({ metadata }) => metadata.isNullable)) {
    const message = `a ${row.table.label} cannot be left with no ${join.to.label}`;
    return write.issues.add(bodyPath, 'protected', message);
  }
  const draft = new Draft(row.table, bodyPath, row);
  draft.setForeignKey(join, null);
  write.drafts.push(draft);
}

import { type Row, RowRegistry, stampOf } from '../../db/entities/row.js';
import { includingDeleted, reverseJoin, sameJoin } from '../../db/schema/table.js';
import { byVariant } from '../../plan/access/variants.js';
import { type Actions, COUNTS_AS } from '../../plan/model/actions.js';
import { countingAs } from '../../plan/model/context.js';
import {
  type BoundDto,
  type Link,
  mayBeWritten,
  type Plan,
  type RelationQuery,
  targetTableOf,
} from '../../plan/model/plan.js';
import type { Changes, DroppedRow, Removal } from '../model/changes.js';
import { Draft } from '../model/draft.js';
import type { WriteContext } from '../model/write-context.js';
import { detach } from './detach.js';
import { fetchStoredLinks, type StoredLink } from './stored-links.js';

/** A relation that a DTO writes. Its links or rows go when the DTO's row is deleted. */
export interface Dependent {
  readonly relationQuery: RelationQuery;
  readonly link: Exclude<Link, { kind: 'inline' }>;
}

/** Whether other rows may have a relation's targets too. */
export function isShared({ joins }: RelationQuery): boolean {
  const last = joins[joins.length - 1];
  return last.owning && !(joins.length === 1 && last.relation?.isOneToOne);
}

/** What planning deletions needs to know of the write. */
export interface RemovalContext {
  readonly write: WriteContext;
  readonly linked: Changes['linked'];
  /** Is told of shared rows, and those that go with them, once nothing else refers to them. */
  readonly beforeSharedGo?: (removals: readonly Removal[]) => Promise<void>;
}

/** The deletions that some rows bring with them, and the rows that only lose their foreign key. */
export interface RemovalPlan {
  readonly removals: Removal[];
  readonly detached: Draft[];
}

/** Whether a row that one parent drops is given to another through the same relation. */
export function isMoved({ linked }: RemovalContext, { joins }: RelationQuery, row: Row): boolean {
  return linked.get(row)?.some((join) => sameJoin(join, joins[joins.length - 1])) ?? false;
}

/** The relations that a DTO owns, or whose links it writes under any action. */
export function dependentsOf(boundDto: BoundDto | undefined, actions: Actions): Dependent[] {
  const byField = new Map<string, Dependent>();
  const visit = ({ fields }: Plan, action: string, prefix: string): void => {
    for (const field of fields) {
      const { content } = field;
      const name = `${prefix}.${field.name}`;
      if (content.kind === 'group') visit(content.boundDto.plan([action]), action, name);
      if (content.kind !== 'relation' || !content.link || content.link.kind === 'inline') continue;
      const { relationQuery, link } = content;
      const writesLinks = link.style === 'joined' && (mayBeWritten(field) || field.fromContext);
      if ((link.kind === 'owned' || writesLinks) && !byField.has(name))
        byField.set(name, { relationQuery, link });
    }
  };
  const writing = actions.filter((action) => !['list', 'retrieve', 'destroy'].includes(action));
  if (boundDto) for (const action of writing) visit(boundDto.plan([action]), action, '');
  // A row that is both in a list and pointed at, as a cover is, has to go with the list: first.
  const isPointer = ({ link }: Dependent): number => Number(link.style === 'pointer');
  return [...byField.values()].sort((a, b) => isPointer(a) - isPointer(b));
}

/**
 * Lists, in the order they can run, the deletions that some rows bring with them: their links and
 * the rows they own. A soft delete takes along only what can itself be restored.
 */
export async function planCascade(
  context: RemovalContext,
  removal: Removal,
  seen = new RowRegistry(),
): Promise<RemovalPlan> {
  const { write } = context;
  const deleting = {
    session: write.session,
    context: countingAs(write.context, COUNTS_AS.leavingOut),
  };
  const { table, boundDto, serializers, shared, late, depth = 0 } = removal;
  const detached: Draft[] = [];
  if (shared) return { removals: [removal], detached };
  const kinds = boundDto?.plan(['update']).variants && byVariant(boundDto, removal.rows);
  if (kinds && !(kinds.size === 1 && kinds.has(boundDto))) {
    const plans: RemovalPlan[] = [];
    for (const [variant, ofKind] of kinds)
      plans.push(await planCascade(context, { ...removal, boundDto: variant, rows: ofKind }, seen));
    return {
      removals: plans.flatMap((plan) => plan.removals),
      detached: plans.flatMap((plan) => plan.detached),
    };
  }
  const rows = removal.rows.filter(({ row }) => !seen.get(row));
  if (rows.length === 0) return { removals: [], detached };
  for (const { row, bodyPath } of rows) {
    seen.set(row, true);
    if (context.linked.get(row))
      write.issues.add(
        bodyPath,
        'protected',
        `drops a ${table.label} that this request also links`,
      );
  }
  const before: Removal[] = [];
  const after: Removal[] = [];
  const hidden: DroppedRow[] = [];
  const handled = new RowRegistry();
  for (const { relationQuery, link } of dependentsOf(boundDto, write.settings.actions)) {
    const [join] = relationQuery.joins;
    const target = targetTableOf(relationQuery);
    const deletes = link.kind === 'owned' && link.onOmit === 'delete';
    if (table.deleteDate && !goesToTrashToo({ relationQuery, link })) continue;
    const detaches = link.style === 'child' && link.onOmit === 'detach';
    if (!deletes && !detaches && link.style !== 'joined') continue;

    const query = { columns: deletes ? target.selected : undefined, lock: true, checksScope: true };
    const parents = rows.map(({ row }) => row);
    const found = table.deleteDate
      ? withoutDeleted(
          write,
          await fetchStoredLinks(deleting, includingTrash(relationQuery), parents, query),
        )
      : await fetchStoredLinks(deleting, relationQuery, parents, query);
    const linked = found.flatMap((links, index) =>
      links.map((one) => ({ ...one, bodyPath: rows[index].bodyPath })),
    );
    for (const { link: joinRow, target: related, isOutOfScope, deleted, bodyPath } of linked) {
      const row = joinRow ?? related;
      // A row that this one only points at, and a soft delete, leave hidden rows as they are.
      if (!row || link.style === 'pointer' || table.deleteDate) continue;
      if (!isOutOfScope) handled.set(row, true);
      else if (!deleted) hidden.push({ row, bodyPath });
    }
    const links = linked.flatMap(({ link: row, bodyPath }) => (row ? { row, bodyPath } : []));
    const targets = linked.flatMap(({ target: row, visible, bodyPath }) =>
      row && visible && !isMoved(context, relationQuery, row) ? { row, bodyPath } : [],
    );
    if (links.length > 0)
      before.push({
        table: join.to,
        rows: links,
        serializers: relationQuery.serializers?.[0],
        late,
        depth: depth + 1,
      });
    if (detaches)
      for (const dropped of targets)
        detached.push(...detach(write, reverseJoin(join), dropped, relationQuery.serializers?.[0]));
    if (!deletes || targets.length === 0) continue;
    const next = {
      table: target,
      rows: targets,
      boundDto: link.boundDto,
      serializers: relationQuery.serializers?.at(-1),
      shared: isShared(relationQuery),
      late,
      depth: depth + 1,
    };
    const inner = await planCascade(context, next, seen);
    (link.style === 'child' ? before : after).push(...inner.removals);
    for (const draft of inner.detached) detached.push(draft);
  }
  for (const { row, bodyPath } of hidden) {
    if (!handled.get(row))
      write.issues.add(
        bodyPath,
        'protected',
        `other rows still need a ${table.label} that would be deleted`,
      );
  }
  return { removals: [...before, { table, rows, serializers, late, depth }, ...after], detached };
}

/** Whether a relation's rows are soft-deleted with their owner, and so restored with it. */
export function goesToTrashToo({ relationQuery, link }: Dependent): boolean {
  const deletes = link.kind === 'owned' && link.onOmit === 'delete';
  return (
    deletes && link.style !== 'joined' && targetTableOf(relationQuery).deleteDate !== undefined
  );
}

/** The same relation, with its soft-deleted rows. */
export function includingTrash(relationQuery: RelationQuery): RelationQuery {
  return { ...relationQuery, joins: relationQuery.joins.map(includingDeleted) };
}

/** Leaves out the rows that are deleted already, and notes when the last of them was. */
function withoutDeleted(write: WriteContext, found: readonly StoredLink[][]): StoredLink[][] {
  return found.map((links) =>
    links.filter(({ target }) => {
      const stamp = target && stampOf(target);
      if (stamp !== undefined && stamp > (write.latestOwnedStamp ?? -Infinity))
        write.latestOwnedStamp = stamp;
      return stamp === undefined;
    }),
  );
}

import { type Row, RowRegistry, stampOf } from '../../db/entities/row.js';
import {
  followsSameKey,
  foreignKeysTo,
  includingDeleted,
  type Join,
  reverseJoin,
  sameJoin,
  type Table,
} from '../../db/schema/table.js';
import type { SerializerContext } from '../../decorators/context.js';
import { byVariant } from '../../plan/access/variants.js';
import { type Actions, COUNTS_AS } from '../../plan/model/actions.js';
import { countingAs, underDeleted } from '../../plan/model/context.js';
import {
  type BoundDto,
  mayBeWritten,
  type Plan,
  type RelationQuery,
  targetTableOf,
} from '../../plan/model/plan.js';
import { memoField } from '../../values/memo.js';
import { cached, flatMap } from '../../values/objects.js';
import {
  type Changes,
  type Dependent,
  type DroppedRow,
  isSoft,
  type Removal,
} from '../model/changes.js';
import type { Draft } from '../model/draft.js';
import type { StoredLink } from '../model/stored-link.js';
import type { WriteContext } from '../model/write-context.js';
import { askTimeAhead } from './delete-stamp.js';
import { detach } from './detach.js';
import { linksIfFew, linksInBatches } from './link-batches.js';
import { fetchStoredLinks, type LinkQuery } from './stored-links.js';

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
  /** Checks and stores one batch of a large delete. */
  readonly storeBatch?: (batch: WriteContext, changes: Changes) => Promise<void>;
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

const dependentsByActions = memoField<Map<string, readonly Dependent[]>>();

/** The relations that a DTO owns, or whose links it writes under any action. */
export function dependentsOf(
  boundDto: BoundDto | undefined,
  actions: Actions,
): readonly Dependent[] {
  if (!boundDto) return [];
  return cached(
    dependentsByActions(boundDto.plan(['update']), () => new Map()),
    actions.join(),
    () => findDependents(boundDto, actions),
  );
}

function findDependents(boundDto: BoundDto, actions: Actions): Dependent[] {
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
  for (const action of writing) visit(boundDto.plan([action]), action, '');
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
  const { table, boundDto, serializers, shared, late, forGood, depth = 0 } = removal;
  const detached: Draft[] = [];
  if (shared) return { removals: [removal], detached };
  const kinds = boundDto?.plan(['update']).variants && byVariant(boundDto, removal.rows);
  if (kinds && !(kinds.size === 1 && kinds.has(boundDto))) {
    const plans: RemovalPlan[] = [];
    for (const [variant, ofKind] of kinds)
      plans.push(await planCascade(context, { ...removal, boundDto: variant, rows: ofKind }, seen));
    return {
      removals: flatMap(plans, (plan) => plan.removals),
      detached: flatMap(plans, (plan) => plan.detached),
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
  const owners = { ...removal, rows };
  const plan = emptyCascade();
  const all = dependentsOf(boundDto, write.settings.actions);
  const dependents = all.filter(isSoft(removal) ? goesToTrashToo : goesWithRealDelete);
  if (isSoft(removal) && dependents.length > 0) askTimeAhead(write, table);
  for (const dependent of dependents) {
    const reading = readingOf(write, removal, dependent);
    const { to } = dependent.relationQuery.joins[0];
    // Where two fields share some rows, only all of them tell whether one is hidden from both.
    const found = dependents.some(
      (other) =>
        other !== dependent &&
        other.relationQuery.joins[0].to.name === to.name &&
        other.relationQuery.joins[0].toColumns[0] === dependent.relationQuery.joins[0].toColumns[0],
    )
      ? await fetchStoredLinks(
          { session: write.session, context: reading.context },
          reading.relationQuery,
          rows.map(({ row }) => row),
          reading.query,
        )
      : await linksIfFew(write, reading, reading.relationQuery, rows, reading.query);
    if (found) await addLinks(context, plan, owners, dependent, found, seen);
    else
      plan.before.push({
        table: to,
        rows: [],
        late,
        forGood,
        depth: depth + 1,
        inBatches: { owners, dependent, seen },
      });
  }
  reportHidden(write, table, plan);
  const restrictedBy = isSoft(removal) ? restrictionsOn(table, all) : undefined;
  return {
    removals: [
      ...plan.before,
      { table, rows, serializers, late, depth, forGood, restrictedBy },
      ...plan.after,
    ],
    detached: plan.detached,
  };
}

/** Plans the rows of a removal that goes in batches, each once the last one is stored. */
export async function* planBatches(
  { write, linked }: RemovalContext,
  { owners, dependent, seen }: NonNullable<Removal['inBatches']>,
): AsyncGenerator<[WriteContext, Changes]> {
  const reading = readingOf(write, owners, dependent);
  for await (const batch of linksInBatches(
    write,
    reading,
    reading.relationQuery,
    owners.rows,
    reading.query,
  )) {
    const plan = emptyCascade();
    batch.write.ownersAbove = seen;
    await addLinks(
      { write: batch.write, linked },
      plan,
      { ...owners, rows: batch.parents },
      dependent,
      batch.found,
      new RowRegistry(seen),
    );
    reportHidden(write, owners.table, plan);
    yield [
      batch.write,
      { groups: [], drafts: plan.detached, removals: [...plan.before, ...plan.after], linked },
    ];
  }
}

/** What goes with some rows, while it is being planned. */
interface Cascade {
  readonly before: Removal[];
  readonly after: Removal[];
  readonly detached: Draft[];
  /** Rows that a scope hides from one field, and those that some field sees. */
  readonly hidden: DroppedRow[];
  readonly handled: RowRegistry;
}

function emptyCascade(): Cascade {
  return { before: [], after: [], detached: [], hidden: [], handled: new RowRegistry() };
}

const deletes = ({ link }: Dependent): boolean => link.kind === 'owned' && link.onOmit === 'delete';
const detaches = ({ link }: Dependent): boolean =>
  link.style === 'child' && link.onOmit === 'detach';

/** Whether deleting a row for good changes the links or rows of a relation. */
function goesWithRealDelete(dependent: Dependent): boolean {
  return deletes(dependent) || detaches(dependent) || dependent.link.style === 'joined';
}

const restrictingKeys = memoField<Join[]>();

/** The `RESTRICT` keys to a table, less those of rows that stay with a soft-deleted owner and would go with a real delete. */
function restrictionsOn(table: Table, dependents: readonly Dependent[]): Join[] {
  const staying = dependents.filter((one) => goesWithRealDelete(one) && !goesToTrashToo(one));
  return restrictingKeys(table, () =>
    foreignKeysTo(table).filter(({ relation }) => relation?.onDelete === 'RESTRICT'),
  ).filter(
    (key) =>
      !staying.some(({ relationQuery }) =>
        followsSameKey(key, reverseJoin(relationQuery.joins[0])),
      ),
  );
}

function readingOf(
  write: WriteContext,
  { table, forGood }: Removal,
  dependent: Dependent,
): { context: SerializerContext; relationQuery: RelationQuery; query: LinkQuery } {
  const { relationQuery } = dependent;
  const columns = deletes(dependent) ? targetTableOf(relationQuery).selected : undefined;
  const context = countingAs(write.context, COUNTS_AS.leavingOut);
  return {
    context: forGood ? underDeleted(context, [...forGood, table.name]) : context,
    relationQuery: table.deleteDate || forGood ? includingTrash(relationQuery) : relationQuery,
    query: { columns, lock: true, checksScope: true },
  };
}

async function addLinks(
  context: RemovalContext,
  plan: Cascade,
  owners: Removal,
  dependent: Dependent,
  all: readonly StoredLink[][],
  seen: RowRegistry,
): Promise<void> {
  const { table, rows, late, depth = 0 } = owners;
  const forGood = owners.forGood && [...owners.forGood, table.name];
  const { write } = context;
  const { relationQuery, link } = dependent;
  const [join] = relationQuery.joins;
  const links: DroppedRow[] = [];
  const targets: DroppedRow[] = [];
  (isSoft(owners) ? withoutDeleted(write, all) : all).forEach((found, index) => {
    const { bodyPath } = rows[index];
    for (const { link: joinRow, target, visible, isOutOfScope, deleted } of found) {
      if (joinRow) links.push({ row: joinRow, bodyPath });
      if (target && visible && !isMoved(context, relationQuery, target))
        targets.push({ row: target, bodyPath });
      const row = joinRow ?? target;
      // A row that this one only points at, and a soft delete, leave hidden rows as they are.
      if (!row || link.style === 'pointer' || isSoft(owners)) continue;
      if (!isOutOfScope) plan.handled.set(row, true);
      else if (!deleted) plan.hidden.push({ row, bodyPath });
    }
  });

  const [ofLinks, ofTargets] = [relationQuery.serializers?.[0], relationQuery.serializers?.at(-1)];
  if (links.length > 0)
    plan.before.push({
      table: join.to,
      rows: links,
      serializers: ofLinks,
      late,
      forGood,
      depth: depth + 1,
    });
  for (const dropped of detaches(dependent) ? targets : [])
    plan.detached.push(...detach(write, reverseJoin(join), dropped, ofLinks));
  if (link.kind !== 'owned' || !deletes(dependent) || targets.length === 0) return;

  const next = {
    table: targetTableOf(relationQuery),
    rows: targets,
    boundDto: link.boundDto,
    serializers: ofTargets,
    shared: isShared(relationQuery),
    late,
    forGood,
    depth: depth + 1,
  };
  const inner = await planCascade(context, next, seen);
  (link.style === 'child' ? plan.before : plan.after).push(...inner.removals);
  for (const draft of inner.detached) plan.detached.push(draft);
}

function reportHidden(
  { issues }: WriteContext,
  { label }: Table,
  { hidden, handled }: Cascade,
): void {
  for (const { row, bodyPath } of hidden)
    if (!handled.get(row))
      issues.add(bodyPath, 'protected', `other rows still need a ${label} that would be deleted`);
}

/** Whether a relation's rows are soft-deleted with their owner, and so restored with it. */
export function goesToTrashToo(dependent: Dependent): boolean {
  const { relationQuery, link } = dependent;
  return (
    deletes(dependent) &&
    link.style !== 'joined' &&
    targetTableOf(relationQuery).deleteDate !== undefined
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

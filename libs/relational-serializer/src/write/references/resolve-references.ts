import { Row } from '../../db/entities/row.js';
import { identityOf } from '../../db/schema/column.js';
import type { Key } from '../../db/statements/keyed-query.js';
import { type Field, targetTableOf } from '../../plan/model/plan.js';
import { isAnsweredByForeignKey } from '../../read/fetch/split.js';
import { flatMap, groupBy } from '../../values/objects.js';
import { Problem } from '../../values/problem.js';
import { readReference } from '../input/read-relation.js';
import { asJson } from '../input/read-value.js';
import { isSecret, type Item, type Reference } from '../input/row-input.js';
import { diff } from '../links/diff.js';
import { LinkEditor } from '../links/link-editor.js';
import { matchUnchangedItems } from '../links/match-unchanged-items.js';
import { inListOrder } from '../links/positions.js';
import { fetchStoredLinks, linkColumns } from '../links/stored-links.js';
import { isWholeListRead } from '../links/whole-list.js';
import { type FieldTask, noRowChanges, type RowChanges } from '../model/changes.js';
import type { StoredLink } from '../model/stored-link.js';
import type { WriteContext } from '../model/write-context.js';
import { chooseTarget, type ChosenTarget } from './choose-target.js';
import { getOrCreateTargets } from './get-or-create.js';
import { type Lookup, lookUpTargets, referenceContentOf } from './look-up.js';
import { withStoredForm } from './new-target.js';
import { draftForNewParent, unlinkCurrentOwners } from './reassign.js';

/** One row's field of references, with the lookups for what it adds and removes. */
interface Task extends FieldTask {
  readonly wanted: Lookup[];
  readonly unwanted: Lookup[];
  readonly chosen: ChosenTarget[];
  /** Items that name no row, unless they are how a linked row is shown. */
  readonly unresolved: Map<Item, Problem | undefined>;
}

/** Resolves fields of references, and plans the links that they make and break. */
export async function resolveReferences(
  write: WriteContext,
  all: readonly FieldTask[],
): Promise<RowChanges> {
  const changes = noRowChanges();
  if (all.length === 0) return changes;
  const tasks = all.map((task) => readKeys(write, task));
  const wanted = flatMap(tasks, (task) => task.wanted);
  const lookups = [...wanted, ...flatMap(tasks, (task) => task.unwanted)];
  const groups = [...groupBy(tasks, ({ entry }) => entry.field)];
  const ahead = new Map<Field, StoredLink[][]>();
  const steps = flatMap(groups, ([field, group]) =>
    write.session.transaction?.hasFlights && canReadAhead(field, group)
      ? async () => void ahead.set(field, await storedLinks(write, field, group, false))
      : [],
  );
  await write.session.each([() => lookUpTargets(write, lookups), ...steps], (step) => step());
  if (wanted.some(({ matches }) => matches.length === 0))
    await getOrCreateTargets(write, wanted, resolveReferences);

  for (const [field, group] of groups) {
    const hasUnresolved = group.some(
      ({ unresolved, wanted }) =>
        unresolved.size > 0 || wanted.some(({ matches }) => matches.length === 0),
    );
    const stored =
      (!hasUnresolved && (ahead.get(field) ?? unchangedPointers(field, group))) ||
      (await storedLinks(write, field, group, hasUnresolved));
    await chooseRows(write, field, group, stored);
    await relink(write, changes, field, group, stored);
  }
  return changes;
}

function readKeys(write: WriteContext, { draft, entry }: FieldTask): Task {
  const { field, fromServer } = entry;
  const { items, removed, bodyPath } = entry.relation!;
  const task: Task = { draft, entry, wanted: [], unwanted: [], chosen: [], unresolved: new Map() };
  const read = (item: Item): Reference | Problem => {
    const reference = readReference(write, field, item, fromServer);
    return reference instanceof Problem ? reference : withStoredForm(write, field, reference);
  };
  for (const item of items) {
    const reference = read(item);
    if (reference instanceof Problem) task.unresolved.set(item, reference);
    else task.wanted.push({ field, reference, matches: [] });
  }
  for (const item of removed) {
    const reference = read(item);
    if (reference instanceof Problem) write.issues.report(item.bodyPath, reference);
    else task.unwanted.push({ field, reference, matches: [] });
  }
  // A target whose slug is null is shown just as no target is.
  const { many, link } = referenceContentOf(field);
  const mayShowNull = link.lookup.some(({ column }) => column.metadata.isNullable);
  if (!many && items.length === 0 && mayShowNull && !fromServer)
    task.unresolved.set({ bodyPath, sent: null }, undefined);
  return task;
}

function rowsOf(lookups: readonly Lookup[]): Row[] {
  return flatMap(lookups, ({ matches }) => matches.map(({ row }) => row));
}

/** Whether a field's links can be read with the lookups: they depend on none, and lock no row. */
function canReadAhead(field: Field, tasks: readonly Task[]): boolean {
  const { link } = referenceContentOf(field);
  return (
    link.style !== 'child' &&
    tasks.some(({ draft, entry }) => draft.stored && entry.relation!.replaces)
  );
}

/** The links of a to-one field, if each stored foreign key names the very row that was looked up for it. */
function unchangedPointers(field: Field, tasks: readonly Task[]): StoredLink[][] | undefined {
  const { relationQuery, link } = referenceContentOf(field);
  const [{ fromColumns, toColumns }, ...rest] = relationQuery.joins;
  if (link.style !== 'pointer' || relationQuery.filter || rest.length > 0) return undefined;
  const lists: StoredLink[][] = [];
  for (const { draft, wanted } of tasks) {
    const stored = draft.stored?.key(fromColumns);
    const key = stored && identityOf(toColumns, stored);
    // No scope has been asked about an entity that the server chose.
    const [target, other] = rowsOf(wanted.filter(({ reference }) => !reference.entity));
    if (key !== undefined && (other || target?.identity(toColumns) !== key)) return undefined;
    lists.push(key === undefined ? [] : [{ key, visible: true, target }]);
  }
  return lists;
}

function storedLinks(
  write: WriteContext,
  field: Field,
  tasks: readonly Task[],
  hasUnresolved: boolean,
): Promise<StoredLink[][]> {
  const { relationQuery, link, many } = referenceContentOf(field);
  // A key whose target is gone is shown as null, so `null` may be no change.
  const mayBeDangling =
    link.style === 'pointer' &&
    !showsForeignKey(field) &&
    tasks.some(({ entry }) => entry.relation!.items.length === 0 && !entry.fromServer);
  const whole = hasUnresolved || mayBeDangling || (many && isWholeListRead(write, tasks));
  const isDelta = tasks.every(({ entry }) => !entry.relation!.replaces);
  const parents = tasks.map(({ draft }) => draft.stored);
  const columns = linkColumns(relationQuery);
  const named = (task: Task): Key[] =>
    rowsOf([...task.wanted, ...task.unwanted]).map((row) => row.key(columns));
  return fetchStoredLinks(write, relationQuery, parents, {
    columns: whole || link.onOmit === 'delete' ? targetTableOf(relationQuery).selected : undefined,
    lock: link.style === 'child',
    link,
    among: isDelta && !whole ? { columns, keys: tasks.map(named) } : undefined,
  });
}

/** A soft-deleted join row is no link, whereas a key that points at a soft-deleted row is still set. */
function current(links: readonly StoredLink[]): StoredLink[] {
  return links.filter(({ deleted, link }) => !(deleted && link));
}

async function chooseRows(
  write: WriteContext,
  field: Field,
  tasks: readonly Task[],
  stored: readonly StoredLink[][],
): Promise<void> {
  const unmatched = tasks.map((task, index) => {
    const links = current(stored[index]);
    const linked = new Set(links.map(({ key }) => key));
    const secret = isSecret(field, task.draft.input?.subject.parentFields);
    for (const lookup of task.wanted) {
      const rows = danglingTarget(task, lookup) ?? chooseTarget(lookup, linked, secret);
      if (rows instanceof Problem) task.unresolved.set(lookup.reference, rows);
      else task.chosen.push(...rows);
    }
    const named = new Set(task.chosen.map(({ key }) => key));
    return {
      task,
      items: [...task.unresolved.keys()],
      links: links.filter(({ key }) => !named.has(key)),
    };
  });
  if (unmatched.every(({ items }) => items.length === 0)) return;
  const unchanged = await matchUnchangedItems(write, unmatched);
  for (const { unresolved, chosen } of tasks) {
    for (const [item, problem] of unresolved) {
      const unchangedLink = unchanged.get(item);
      if (unchangedLink)
        chosen.push({
          key: unchangedLink.key,
          row: unchangedLink.target!,
          bodyPath: item.bodyPath,
        });
      else if (problem) write.issues.report(item.bodyPath, problem);
    }
  }
}

async function relink(
  write: WriteContext,
  changes: RowChanges,
  field: Field,
  tasks: readonly Task[],
  stored: readonly StoredLink[][],
): Promise<void> {
  const { relationQuery, link, many } = referenceContentOf(field);
  const isWhole = isWholeListRead(write, tasks);
  const linkEditor = new LinkEditor(write, changes, field, link);
  const added = flatMap(tasks, (task, index) => {
    const { draft, entry, chosen: items } = task;
    const { replaces, bodyPath } = entry.relation!;
    if (bodyPath.hasIssues) return [];
    const removed = rowsOf(task.unwanted).map((row) => row.identity(linkColumns(relationQuery))!);
    const { position } = relationQuery;
    const links = current(stored[index]);
    const difference = diff<ChosenTarget['key'], StoredLink, ChosenTarget>(
      position ? inListOrder(links, position) : links,
      { replaces, items, removed, pairsRepeats: replaces && position !== undefined },
    );
    const others = linkEditor.unlinkDropped(task, difference);
    const formerly = new Map<ChosenTarget['key'], StoredLink>(
      stored[index].map((linked) => [linked.key, linked]),
    );
    for (const chosen of difference.added) {
      const target =
        link.style === 'child' ? draftForNewParent(write, changes, field, chosen) : chosen.row;
      linkEditor.attach(draft, target, chosen.bodyPath, formerly.get(chosen.key));
    }
    const sent = [...new Map(items.map(({ key, row }) => [key, row])).values()];
    if (!replaces && !isWhole) entry.value = sent.map(({ entity }) => entity);
    else {
      const shown = linkEditor.recordResult(draft, entry, sent, others);
      const [{ value }, ...more] = link.lookup;
      const keys =
        field.checks &&
        more.length === 0 &&
        shown.map(({ entity }) => asJson(value, value.read(entity)));
      if (keys) entry.checked = many ? keys : keys[0];
    }
    return difference.added;
  });
  if (link.style === 'pointer' && relationQuery.joins[0].relation?.isOneToOne) {
    await unlinkCurrentOwners(write, changes, field, tasks[0].draft, added);
  }
}

/** Whether a to-one field shows the stored foreign key itself, whether or not its target exists. */
function showsForeignKey(field: Field): boolean {
  const { relationQuery, link, item } = referenceContentOf(field);
  const columns = link.lookup.map(({ column }) => column);
  return item.kind !== 'group' && isAnsweredByForeignKey(relationQuery, columns, false);
}

/** The target of a reference that repeats the stored foreign key, although no row has that key. */
function danglingTarget(
  { draft }: Task,
  { field, reference, matches, matchesHidden }: Lookup,
): ChosenTarget[] | undefined {
  const { relationQuery, link } = referenceContentOf(field);
  if (matches.length > 0 || matchesHidden || link.style !== 'pointer') return undefined;
  const columns = reference.lookup.map(({ column }) => column);
  if (!isAnsweredByForeignKey(relationQuery, columns, false)) return undefined;
  const [{ to, fromColumns, toColumns }] = relationQuery.joins;
  const row = new Row(to, {});
  columns.forEach((column, index) => row.set(column, reference.keys.at(-1)?.[index]));
  const key = row.identity(toColumns);
  const isStored = key !== undefined && key === draft.stored?.identity(fromColumns);
  return isStored ? [{ key, row, bodyPath: reference.bodyPath }] : undefined;
}

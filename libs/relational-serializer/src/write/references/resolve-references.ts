import { readReference } from '../../input/read-relation.js';
import { asJson } from '../../input/read-value.js';
import { isSecret, type Item } from '../../input/row-input.js';
import type { Row } from '../../orm/entities/row.js';
import { targetOf, type Field } from '../../plan/model/plan.js';
import { groupBy } from '../../values/objects.js';
import { Problem } from '../../values/problem.js';
import { diff } from '../links/diff.js';
import { Relinker } from '../links/link-editor.js';
import { matchEchoes } from '../links/match-unchanged-items.js';
import { fetchLinked, linkColumns, type Linked } from '../links/stored-links.js';
import type { FieldTask, Write } from '../model/write-context.js';
import { choose, type Chosen } from './choose-target.js';
import { createMissing } from './get-or-create.js';
import { partsOf, resolve, type Lookup } from './look-up.js';
import { adopt, evict } from './reassign.js';

/** A field of references, on its way from what was sent to the rows that it means. */
interface Task extends FieldTask {
  readonly wanted: Lookup[];
  readonly unwanted: Lookup[];
  readonly chosen: Chosen[];
  /** Items that name no row, unless they are how a linked row is shown. */
  readonly doubtful: Map<Item, Problem | undefined>;
}

/** Resolves fields of references, and plans the links that they make and break. */
export async function writeReferences(write: Write, all: readonly FieldTask[]): Promise<void> {
  const tasks = all.map((task) => readKeys(write, task));
  const wanted = tasks.flatMap((task) => task.wanted);
  await resolve(write, [...wanted, ...tasks.flatMap((task) => task.unwanted)]);
  await createMissing(write, wanted);
  for (const [field, group] of groupBy(tasks, ({ entry }) => entry.field)) {
    const stored = await storedLinks(write, field, group);
    await chooseRows(write, field, group, stored);
    await relink(write, field, group, stored);
  }
}

function readKeys(write: Write, { draft, entry }: FieldTask): Task {
  const { field, fromServer } = entry;
  const { items, removed, place } = entry.relation!;
  const task: Task = { draft, entry, wanted: [], unwanted: [], chosen: [], doubtful: new Map() };
  for (const item of items) {
    const reference = readReference(write, field, item, fromServer);
    if (reference instanceof Problem) task.doubtful.set(item, reference);
    else task.wanted.push({ field, reference, matches: [] });
  }
  for (const item of removed) {
    const reference = readReference(write, field, item, fromServer);
    if (reference instanceof Problem) write.issues.report(item.place, reference);
    else task.unwanted.push({ field, reference, matches: [] });
  }
  // A target whose slug is null is shown just as no target is.
  const { many, link } = partsOf(field);
  const mayShowNull = link.lookup.some(({ column }) => column.metadata.isNullable);
  if (!many && items.length === 0 && mayShowNull && !fromServer)
    task.doubtful.set({ place, sent: null }, undefined);
  return task;
}

/** Whether rules or hooks look at a relation. They get the whole list, or `add` could get round them. */
function isJudged(write: Write, field: Field, tasks: readonly Task[]): boolean {
  const { validate, beforeSave, afterSave } = tasks[0].draft.input?.plan.hooks ?? {};
  return Boolean(
    write.isDryRun || field.checks || field.validate || validate || beforeSave || afterSave,
  );
}

function rowsOf(lookups: readonly Lookup[]): Row[] {
  return lookups.flatMap(({ matches }) => matches.map(({ row }) => row));
}

function storedLinks(write: Write, field: Field, tasks: readonly Task[]): Promise<Linked[][]> {
  const { reach, link, many } = partsOf(field);
  const inDoubt = tasks.some(
    ({ doubtful, wanted }) =>
      doubtful.size > 0 || wanted.some(({ matches }) => matches.length === 0),
  );
  const whole = inDoubt || (many && isJudged(write, field, tasks));
  const isDelta = tasks.every(({ entry }) => !entry.relation!.replaces);
  const parents = tasks.map(({ draft }) => draft.stored);
  return fetchLinked(write, reach, parents, {
    columns: whole || link.onOmit === 'delete' ? targetOf(reach).selected : undefined,
    lock: link.style === 'child',
    among:
      isDelta && !whole
        ? tasks.map((task) => rowsOf([...task.wanted, ...task.unwanted]))
        : undefined,
  });
}

/** A soft-deleted join row is no link, whereas a key that points at a soft-deleted row is still set. */
function current(links: readonly Linked[]): Linked[] {
  return links.filter(({ deleted, link }) => !(deleted && link));
}

async function chooseRows(
  write: Write,
  field: Field,
  tasks: readonly Task[],
  stored: readonly Linked[][],
): Promise<void> {
  const strays = tasks.map((task, index) => {
    const links = current(stored[index]);
    const linked = new Set(links.map(({ key }) => key));
    const secret = isSecret(field, task.draft.input?.subject.trail);
    for (const lookup of task.wanted) {
      const rows = choose(lookup, linked, secret);
      if (rows instanceof Problem) task.doubtful.set(lookup.reference, rows);
      else task.chosen.push(...rows);
    }
    const named = new Set(task.chosen.map(({ key }) => key));
    return {
      task,
      items: [...task.doubtful.keys()],
      links: links.filter(({ key }) => !named.has(key)),
    };
  });
  const echoes = await matchEchoes(write, strays);
  for (const { doubtful, chosen } of tasks) {
    for (const [item, problem] of doubtful) {
      const echo = echoes.get(item);
      if (echo) chosen.push({ key: echo.key, row: echo.target!, place: item.place });
      else if (problem) write.issues.report(item.place, problem);
    }
  }
}

async function relink(
  write: Write,
  field: Field,
  tasks: readonly Task[],
  stored: readonly Linked[][],
): Promise<void> {
  const { reach, link, many } = partsOf(field);
  const judged = isJudged(write, field, tasks);
  const relinker = new Relinker(write, field, link);
  const added = tasks.flatMap((task, index) => {
    const { draft, entry, chosen: items } = task;
    const { replaces, place } = entry.relation!;
    if (place.faulty) return [];
    const removed = rowsOf(task.unwanted).map((row) => row.identity(linkColumns(reach))!);
    const difference = diff<Chosen['key'], Linked, Chosen>(current(stored[index]), {
      replaces,
      items,
      removed,
    });
    const others = relinker.release(task, difference);
    const formerly = new Map<Chosen['key'], Linked>(
      stored[index].map((linked) => [linked.key, linked]),
    );
    for (const chosen of difference.added) {
      const target = link.style === 'child' ? adopt(write, field, chosen) : chosen.row;
      relinker.attach(draft, target, chosen.place, formerly.get(chosen.key));
    }
    if (replaces || judged) {
      const sent = [...new Map(items.map(({ key, row }) => [key, row])).values()];
      const shown = relinker.conclude(draft, entry, sent, others);
      const [{ value }, ...more] = link.lookup;
      const keys =
        field.checks &&
        more.length === 0 &&
        shown.map(({ entity }) => asJson(value, value.read(entity)));
      if (keys) entry.checked = many ? keys : keys[0];
    }
    return difference.added;
  });
  if (link.style === 'pointer' && reach.hops[0].relation?.isOneToOne) {
    await evict(write, field, tasks[0].draft.input?.plan, added);
  }
}

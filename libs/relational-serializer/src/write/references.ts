import type { Place } from '../input/issues.js';
import { readReference } from '../input/read-relation.js';
import { asJson } from '../input/read-value.js';
import { isSecret, type Item } from '../input/row-input.js';
import type { Identity } from '../orm/column.js';
import { ownColumns } from '../orm/keyed-query.js';
import type { Row } from '../orm/row.js';
import { targetOf, type Field } from '../plan/plan.js';
import { groupBy, isPlain } from '../values/objects.js';
import { Problem } from '../values/problem.js';
import { createMissing } from './create-missing.js';
import { diff } from './diff.js';
import { Draft } from './draft.js';
import { isEchoOf, keylessPlan } from './echo.js';
import { fetchLinked, linkColumns, type Linked } from './linked.js';
import { Relinker } from './relink.js';
import { detach } from './removal.js';
import { partsOf, resolve, type Lookup } from './resolve.js';
import { rowsByKeys } from './stored.js';
import type { RelationTask, Write } from './write.js';

interface Task extends RelationTask {
  readonly wanted: Lookup[];
  readonly unwanted: Lookup[];
  /** Objects with no key, which can only stand for rows that are linked already. */
  readonly echoes: [Item, Problem][];
}

/** The row that a reference was found to mean. A row that is not stored yet stands for its key. */
interface Chosen {
  readonly key: Identity | Row;
  readonly row: Row;
  readonly place: Place;
}

/** Resolves fields of references, and plans the links that they make and break. */
export async function writeReferences(write: Write, all: readonly RelationTask[]): Promise<void> {
  const tasks = all.map((task): Task => {
    const { items, removed } = task.entry.relation!;
    const echoes: Task['echoes'] = [];
    const wanted = lookupsOf(write, task, items, echoes);
    return { ...task, wanted, unwanted: lookupsOf(write, task, removed), echoes };
  });
  await resolve(
    write,
    tasks.flatMap(({ wanted, unwanted }) => [...wanted, ...unwanted]),
  );
  await createMissing(
    write,
    tasks.flatMap(({ wanted }) => wanted),
  );
  for (const [field, group] of groupBy(tasks, ({ entry }) => entry.field)) {
    await relink(write, field, group);
  }
}

function lookupsOf(
  write: Write,
  { entry }: RelationTask,
  items: readonly Item[],
  echoes?: Task['echoes'],
): Lookup[] {
  const { field, fromServer } = entry;
  return items.flatMap((item) => {
    const reference = readReference(write, field, item, fromServer);
    if (!(reference instanceof Problem)) return { field, reference, matches: [] };
    if (echoes && isPlain(item.sent) && keylessPlan(field)) echoes.push([item, reference]);
    else write.issues.report(item.place, reference);
    return [];
  });
}

async function relink(write: Write, field: Field, tasks: readonly Task[]): Promise<void> {
  const { reach, link, many } = partsOf(field);
  const columns = linkColumns(reach);
  const isDelta = tasks.every(({ entry }) => !entry.relation!.replaces);
  // Rules and hooks judge the whole list, so `add` cannot get round a limit on its length.
  const judged = Boolean(write.isDryRun || field.checks || field.validate || tasks.some(hasHooks));
  const readsTargets =
    link.onOmit === 'delete' || (judged && many) || tasks.some(({ echoes }) => echoes.length > 0);
  const rowsOf = (lookups: Lookup[]): Row[] =>
    lookups.flatMap(({ matches }) => matches.map(({ row }) => row));
  const stored = await fetchLinked(
    write,
    reach,
    tasks.map(({ draft }) => draft.stored),
    {
      columns: readsTargets ? targetOf(reach).selected : undefined,
      lock: link.style === 'child',
      among:
        isDelta && !judged
          ? tasks.map((task) => rowsOf([...task.wanted, ...task.unwanted]))
          : undefined,
    },
  );

  const relinker = new Relinker(write, field, link);
  const pointed: [Draft, Chosen][] = [];
  tasks.forEach((task, index) => {
    const { draft, entry } = task;
    const { replaces, place } = entry.relation!;
    const current = stored[index].filter(({ deleted, link: row }) => !(deleted && row));
    const linkedKeys = new Set(current.map(({ key }) => key));
    const secret = isSecret(field, draft.input?.subject.trail);
    const items = task.wanted.flatMap((lookup) => choose(write, lookup, linkedKeys, secret) ?? []);
    items.push(...echoed(write, task, current));
    if (place.faulty) return;
    const removed = rowsOf(task.unwanted).map((row) => row.identity(columns)!);
    const difference = diff<Chosen['key'], Linked, Chosen>(current, { replaces, items, removed });
    const others = relinker.release(task, difference);
    const formerly = new Map(stored[index].map((linked) => [linked.key as Chosen['key'], linked]));
    for (const chosen of difference.added) {
      const target = link.style === 'child' ? adopt(write, field, chosen) : chosen.row;
      relinker.attach(draft, target, chosen.place, formerly.get(chosen.key));
      pointed.push([draft, chosen]);
    }
    if (!replaces && !judged) return;
    const repeated = new Set(difference.repeated);
    const sent = items.filter((item) => !repeated.has(item)).map(({ row }) => row);
    const shown = relinker.conclude(draft, entry, sent, others);
    const [{ value }] = link.lookup;
    const keys = shown.map(({ entity }) => asJson(value, value.read(entity)));
    if (field.checks && link.lookup.length === 1) entry.checked = many ? keys : keys[0];
  });
  if (link.style === 'pointer' && reach.hops[0].relation?.isOneToOne)
    await evict(write, field, pointed);
}

function echoed(write: Write, { entry, echoes }: Task, current: readonly Linked[]): Chosen[] {
  if (echoes.length === 0) return [];
  const plan = keylessPlan(entry.field)!;
  const free = current.filter(({ visible, target }) => visible && target);
  return echoes.flatMap(([{ sent, place }, problem]) => {
    const found = free.findIndex(({ target }) => isEchoOf(plan, sent, target!));
    if (found < 0) write.issues.report(place, problem);
    return found < 0
      ? []
      : free.splice(found, 1).map(({ key, target }) => ({ key, row: target!, place }));
  });
}

function hasHooks({ draft }: RelationTask): boolean {
  const { validate, beforeSave, afterSave } = draft.input?.plan.hooks ?? {};
  return Boolean(validate ?? beforeSave ?? afterSave);
}

/** Picks the one row that a reference means. A link that exists stays valid whatever `scope` says. */
function choose(
  write: Write,
  lookup: Lookup,
  linked: ReadonlySet<unknown>,
  secret: boolean,
): Chosen | undefined {
  const { field, reference, matches } = lookup;
  const { reach, link } = partsOf(field);
  const { place } = reference;
  const candidates = matches.flatMap(({ row, linkable }) => {
    const key = row instanceof Draft ? row : row.identity(linkColumns(reach));
    return key !== undefined && (linkable || linked.has(key)) ? { key, row, place } : [];
  });
  const present = candidates.filter(({ key }) => linked.has(key));
  const chosen = present.length > 0 ? present : candidates;
  if (chosen.length === 1) return chosen[0];
  const { label } = targetOf(reach);
  const names = reference.lookup.map(({ names: path }, index) => {
    const value = JSON.stringify(reference.keys.at(-1)?.[index]);
    return `${path.join('.')} ${value}`;
  });
  const what = secret || link.resolve ? 'matches' : `has ${names.join(' and ')}`;
  if (chosen.length === 0) write.issues.add(place, 'does_not_exist', `no ${label} ${what}`);
  else write.issues.add(place, 'ambiguous', `more than one ${label} ${what}`);
  return undefined;
}

function protect(write: Write, field: Field, place: Place): void {
  const [{ from, to }] = partsOf(field).reach.hops;
  write.issues.add(place, 'protected', `this ${to.label} belongs to another ${from.label}`);
}

/** Makes a draft of a row that is to get a new parent. */
function adopt(write: Write, field: Field, { row, place }: Chosen): Row {
  const { reach, link } = partsOf(field);
  if (row instanceof Draft) return row;
  if (!link.reassign && row.key(reach.hops[0].toColumns)) protect(write, field, place);
  const draft = new Draft(row.table, place, row);
  write.drafts.push(draft);
  return draft;
}

/** Deals with the rows that point at one-to-one targets now. */
async function evict(
  write: Write,
  field: Field,
  pointed: readonly [Draft, Chosen][],
): Promise<void> {
  const { reach, link } = partsOf(field);
  const [hop] = reach.hops;
  const query = { table: hop.from, keyColumns: ownColumns(hop.fromColumns), lock: true };
  const keys = pointed.map(([, { row }]) => row.key(hop.toColumns));
  const holders = await rowsByKeys(write.session, query, keys);
  pointed.forEach(([, { place }], index) => {
    for (const row of holders[index]) {
      if (link.reassign) detach(write, hop, { row, place });
      else protect(write, field, place);
    }
  });
}

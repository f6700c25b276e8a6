import { applyValues, readRow } from '../../input/read-row.js';
import { entriesOf, type Entry, type Subject } from '../../input/row-input.js';
import { hasServerValues, readServerValues, serverEntry } from '../../input/server-values.js';
import { attachNeeds, completeNeeds } from '../../load/needs.js';
import { Row } from '../../orm/entities/row.js';
import { rowActions } from '../../plan/model/actions.js';
import type { Blueprint, Field, Needs, Plan, RelationContent } from '../../plan/model/plan.js';
import { addTo } from '../../values/objects.js';
import { UploadedFile } from '../../values/uploaded-file.js';
import { Draft } from '../model/draft.js';
import type { FieldTask, Write } from '../model/write-context.js';
import { writeReferences } from '../references/resolve-references.js';
import { writeInline } from './flattened-fields.js';
import { writeOwned, type Child } from './owned-rows.js';

/** Where in the tree a level of rows is. */
export interface Level {
  readonly trail: readonly Field[];
  /** Columns and relations that the parent fills in. */
  readonly taken: readonly object[];
  /** Values that the call sets. */
  readonly set?: readonly (readonly [Field, unknown])[];
}

/**
 * Reads all rows of one level into drafts, and then the levels below. Each step runs for the
 * whole level at once, so statements grow with the number of relations and not of rows.
 */
export async function readLevel(
  write: Write,
  blueprint: Blueprint,
  children: readonly Child[],
  level: Level,
): Promise<Draft[]> {
  const table = blueprint.table!;
  const stored = children.map((child) => child.stored).filter((row) => row !== undefined);
  const planFor = (isNew: boolean): Plan => blueprint.plan(rowActions(write.context.action, isNew));
  if (stored.length > 0)
    await attachNeeds(write, table, Row.setOf(table, stored), needsOf(planFor(false)));
  const drafts = children.map(({ place, stored: row, adopt }) => {
    const draft = new Draft(table, place, row);
    adopt?.(draft);
    write.drafts.push(draft);
    return draft;
  });
  for (const isNew of [false, true]) {
    const alike = children.filter((child) => !child.stored === isNew);
    const theirs = drafts.filter((draft) => !draft.stored === isNew);
    if (alike.length > 0) await readAlike(write, planFor(isNew), alike, theirs, level);
  }

  const { owned, inline } = sortEntries(write, drafts);
  if (inline.length > 0) await writeInline(write, inline);
  for (const [field, tasks] of owned) {
    const trail = [...tasks[0].draft.input!.subject.trail, field];
    await writeOwned(write, field, tasks, (nested, rows, taken) =>
      readLevel(write, nested, rows, { trail, taken }),
    );
  }
  return drafts;
}

/** Hands each entry that needs more work to whatever does that work. */
function sortEntries(
  write: Write,
  drafts: readonly Draft[],
): { owned: Map<Field, FieldTask[]>; inline: FieldTask[] } {
  const owned = new Map<Field, FieldTask[]>();
  const inline: FieldTask[] = [];
  for (const draft of drafts) {
    for (const entry of draft.entries) {
      const { content } = entry.field;
      const kind = content.kind === 'relation' ? content.link?.kind : undefined;
      if (kind === 'inline') inline.push({ draft, entry });
      else if (kind === 'owned') addTo(owned, entry.field, { draft, entry });
      else if (kind === 'reference' && !isEarly(entry)) write.references.push({ draft, entry });
      else if (!kind && entry.changed && !entry.fromServer) draft.touch();
      if (entry.value instanceof UploadedFile) write.uploads.push({ draft, entry });
    }
  }
  return { owned, inline };
}

/** Reads rows that are all new, or all stored. */
async function readAlike(
  write: Write,
  plan: Plan,
  children: readonly Child[],
  drafts: readonly Draft[],
  { trail, taken, set = [] }: Level,
): Promise<void> {
  write.levels.push({ plan, drafts });
  const context = write.contextFor(plan);
  const isNew = !drafts[0].stored;
  const mayBePartial = !isNew || (write.isDryRun && trail.length === 0);
  const subjectOf = (index: number, fixed: readonly object[]): Subject => ({
    row: (drafts[index].stored ?? drafts[index]).entity,
    isNew,
    complete: !(mayBePartial && (context.partial || children[index].partial)),
    context,
    taken: fixed,
    trail,
  });
  const fixed = [...taken, ...targetsOf(set.map(([field]) => field))];
  if (set.length > 0 || hasServerValues(plan)) {
    drafts.forEach((draft, index) => {
      const given = set.flatMap(
        ([field, value]) => serverEntry(write, field, value, draft.place) ?? [],
      );
      applyValues(given, draft.entity);
      const own = readServerValues(
        write,
        plan,
        children[index].body,
        draft.place,
        subjectOf(index, fixed),
      );
      applyValues(own, draft.entity);
      draft.entries = [...given, ...own];
    });
    await linkEarly(write, drafts, (draft) => draft.entries);
  }
  const needs = needsOf(plan);
  if (isNew && needs.length > 0)
    await completeNeeds(
      write,
      plan.table!,
      drafts.map(({ entity }) => entity),
      needs,
    );

  const late = new Map<Draft, Entry[]>();
  drafts.forEach((draft, index) => {
    const preset = draft.entries;
    const barred =
      preset.length > 0 ? [...fixed, ...targetsOf(preset.map(({ field }) => field))] : fixed;
    draft.input = readRow(write, plan, children[index].body, draft.place, subjectOf(index, barred));
    const entries = entriesOf(draft.input);
    applyValues(entries, draft.entity);
    draft.entries = preset.length > 0 ? [...preset, ...entries] : entries;
    if (entries.some(isEarly)) late.set(draft, entries);
    if (!isNew && preset.length > 0 && draft.changedColumns().length > 0) draft.touch();
  });
  if (late.size > 0) await linkEarly(write, [...late.keys()], (draft) => late.get(draft)!);
}

/** A to-one that the server sets is linked at once, since rules on a new row may read it. */
function isEarly({ fromServer, relation, field }: Entry): boolean {
  if (!fromServer || !relation) return false;
  const { link } = field.content as RelationContent;
  return link?.kind === 'reference' && link.style === 'pointer';
}

function linkEarly(
  write: Write,
  drafts: readonly Draft[],
  entriesIn: (draft: Draft) => readonly Entry[],
): Promise<void> {
  const tasks = drafts.flatMap((draft) =>
    entriesIn(draft)
      .filter(isEarly)
      .map((entry) => ({ draft, entry })),
  );
  return writeReferences(write, tasks);
}

function targetsOf(fields: readonly Field[]): object[] {
  return fields.flatMap((field) => [field, ...field.writes]);
}

/** The relations that a plan's write rules and hooks read. */
function needsOf(plan: Plan): Needs {
  const ofFields = plan.fields.flatMap((field) => {
    const { content, locked, fromContext } = field;
    const inner = content.kind === 'group' ? needsOf(content.blueprint.plan(plan.actions)) : [];
    return [...(locked && !fromContext ? [] : field.needs), ...inner];
  });
  return [...plan.hookNeeds, ...ofFields];
}

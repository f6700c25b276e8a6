import { applyValues, readRow } from '../../input/read-row.js';
import { entriesOf, type FieldValue, type InputTarget } from '../../input/row-input.js';
import { hasServerValues, readServerValues, serverEntry } from '../../input/server-values.js';
import { attachNeeds, completeNeeds } from '../../load/needs.js';
import { Row } from '../../orm/entities/row.js';
import { rowActions } from '../../plan/model/actions.js';
import type { BoundDto, Field, Needs, Plan, RelationContent } from '../../plan/model/plan.js';
import { addTo } from '../../values/objects.js';
import { UploadedFile } from '../../values/uploaded-file.js';
import { Draft } from '../model/draft.js';
import type { FieldTask, WriteContext } from '../model/write-context.js';
import { resolveReferences } from '../references/resolve-references.js';
import { matchFlattenedFields } from './flattened-fields.js';
import { matchOwnedRows, type Child } from './owned-rows.js';

/** Where in the tree a level of rows is. */
export interface Level {
  readonly parentFields: readonly Field[];
  /** Columns and relations that the parent fills in. */
  readonly setByServer: readonly object[];
  /** Values that the call sets. */
  readonly set?: readonly (readonly [Field, unknown])[];
}

/**
 * Reads all rows of one level into drafts, and then the levels below. Each step runs for the
 * whole level at once, so statements grow with the number of relations and not of rows.
 */
export async function matchLevel(
  write: WriteContext,
  boundDto: BoundDto,
  children: readonly Child[],
  level: Level,
): Promise<Draft[]> {
  const table = boundDto.table!;
  const stored = children.map((child) => child.stored).filter((row) => row !== undefined);
  const planFor = (isNew: boolean): Plan => boundDto.plan(rowActions(write.context.action, isNew));
  if (stored.length > 0)
    await attachNeeds(write, table, Row.setOf(table, stored), needsOf(planFor(false)));
  const drafts = children.map(({ bodyPath, stored: row, attachToOwner }) => {
    const draft = new Draft(table, bodyPath, row);
    attachToOwner?.(draft);
    write.drafts.push(draft);
    return draft;
  });
  for (const isNew of [false, true]) {
    const alike = children.filter((child) => !child.stored === isNew);
    const theirs = drafts.filter((draft) => !draft.stored === isNew);
    if (alike.length > 0) await readAlike(write, planFor(isNew), alike, theirs, level);
  }

  const { owned, inline } = sortEntries(write, drafts);
  if (inline.length > 0) await matchFlattenedFields(write, inline);
  for (const [field, tasks] of owned) {
    const parentFields = [...tasks[0].draft.input!.subject.parentFields, field];
    await matchOwnedRows(write, field, tasks, (nested, rows, setByServer) =>
      matchLevel(write, nested, rows, { parentFields, setByServer }),
    );
  }
  return drafts;
}

/** Hands each entry that needs more work to whatever does that work. */
function sortEntries(
  write: WriteContext,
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
      else if (!kind && entry.changed && !entry.fromServer) draft.markChanged();
      if (entry.value instanceof UploadedFile) write.uploads.push({ draft, entry });
    }
  }
  return { owned, inline };
}

/** Reads rows that are all new, or all stored. */
async function readAlike(
  write: WriteContext,
  plan: Plan,
  children: readonly Child[],
  drafts: readonly Draft[],
  { parentFields, setByServer, set = [] }: Level,
): Promise<void> {
  write.levels.push({ plan, drafts });
  const context = write.contextFor(plan);
  const isNew = !drafts[0].stored;
  const mayBePartial = !isNew || (write.isDryRun && parentFields.length === 0);
  const subjectOf = (index: number, fixed: readonly object[]): InputTarget => ({
    row: (drafts[index].stored ?? drafts[index]).entity,
    isNew,
    complete: !(mayBePartial && (context.partial || children[index].partial)),
    context,
    setByServer: fixed,
    parentFields,
  });
  const fixed = [...setByServer, ...targetsOf(set.map(([field]) => field))];
  if (set.length > 0 || hasServerValues(plan)) {
    drafts.forEach((draft, index) => {
      const given = set.flatMap(
        ([field, value]) => serverEntry(write, field, value, draft.bodyPath) ?? [],
      );
      applyValues(given, draft.entity);
      const own = readServerValues(
        write,
        plan,
        children[index].body,
        draft.bodyPath,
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

  const late = new Map<Draft, FieldValue[]>();
  drafts.forEach((draft, index) => {
    const preset = draft.entries;
    const unwritable =
      preset.length > 0 ? [...fixed, ...targetsOf(preset.map(({ field }) => field))] : fixed;
    draft.input = readRow(
      write,
      plan,
      children[index].body,
      draft.bodyPath,
      subjectOf(index, unwritable),
    );
    const entries = entriesOf(draft.input);
    applyValues(entries, draft.entity);
    draft.entries = preset.length > 0 ? [...preset, ...entries] : entries;
    if (entries.some(isEarly)) late.set(draft, entries);
    if (!isNew && preset.length > 0 && draft.changedColumns().length > 0) draft.markChanged();
  });
  if (late.size > 0) await linkEarly(write, [...late.keys()], (draft) => late.get(draft)!);
}

/** A to-one that the server sets is linked at once, since rules on a new row may read it. */
function isEarly({ fromServer, relation, field }: FieldValue): boolean {
  if (!fromServer || !relation) return false;
  const { link } = field.content as RelationContent;
  return link?.kind === 'reference' && link.style === 'pointer';
}

function linkEarly(
  write: WriteContext,
  drafts: readonly Draft[],
  entriesIn: (draft: Draft) => readonly FieldValue[],
): Promise<void> {
  const tasks = drafts.flatMap((draft) =>
    entriesIn(draft)
      .filter(isEarly)
      .map((entry) => ({ draft, entry })),
  );
  return resolveReferences(write, tasks);
}

function targetsOf(fields: readonly Field[]): object[] {
  return fields.flatMap((field) => [field, ...field.writes]);
}

/** The relations that a plan's write rules and hooks read. */
function needsOf(plan: Plan): Needs {
  const ofFields = plan.fields.flatMap((field) => {
    const { content, neverWritable, fromContext } = field;
    const inner = content.kind === 'group' ? needsOf(content.boundDto.plan(plan.actions)) : [];
    return [...(neverWritable && !fromContext ? [] : field.needs), ...inner];
  });
  return [...plan.hookNeeds, ...ofFields];
}

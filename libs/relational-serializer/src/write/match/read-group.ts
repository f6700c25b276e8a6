import type { Column } from '../../db/schema/column.js';
import { mayReject } from '../../plan/access/field-access.js';
import { omittedServerFields, sharedColumnsOf } from '../../plan/access/shared-columns.js';
import { rulesInForce, writeNeedsOf } from '../../plan/access/writable-on.js';
import { type BoundDto, type Field, mayBeWritten, writtenValue } from '../../plan/model/plan.js';
import { completeNeeds } from '../../read/needs.js';
import { memoField } from '../../values/memo.js';
import { type AnyObject, flatMap, isNil, own } from '../../values/objects.js';
import { Problem } from '../../values/problem.js';
import { applyValues, readRow } from '../input/read-row.js';
import { readValue, transformed } from '../input/read-value.js';
import {
  entriesOf,
  type FieldValue,
  type FrozenWatch,
  type InputTarget,
  isServerToOne,
} from '../input/row-input.js';
import { hasServerValues, readServerValues, serverEntry } from '../input/server-values.js';
import { applyPolicyValues } from '../links/policy-values.js';
import type { DraftGroup, RowChanges } from '../model/changes.js';
import type { Draft } from '../model/draft.js';
import { keyEntries } from '../model/row-change.js';
import type { WriteContext } from '../model/write-context.js';
import { type ServerValues, UrlKey } from '../model/write-request.js';
import { resolveReferences } from '../references/resolve-references.js';
import type { Child } from './child.js';
import { frozenTwinsOf, keepProtectedKeys } from './shared-columns.js';

/** Where in the tree a level of rows is. */
export interface BodyLevel {
  readonly parentFields: readonly Field[];
  /** Columns and relations that the parent fills in. */
  readonly setByServer: readonly object[];
  /** Values that the call sets. */
  readonly set?: ServerValues;
  readonly frozenWatch?: FrozenWatch;
}

const rejecting = memoField<boolean>();

/** Reads the values of rows that are all new, or all stored: the server's first, then the client's. */
export async function readGroup(
  write: WriteContext,
  changes: RowChanges,
  boundDto: BoundDto,
  { plan, drafts }: DraftGroup,
  children: readonly Child[],
  { parentFields, setByServer, set: ofCall = [], frozenWatch }: BodyLevel,
): Promise<void> {
  const setOn = ({ set: own }: Child): ServerValues => (own ? [...ofCall, ...own] : ofCall);
  const set = setOn(children[0]);
  const context = write.contextFor(plan);
  const isNew = !drafts[0].stored;
  const mayBePartial = !isNew || (write.onlyValidates && parentFields.length === 0);
  const subjectOf = (
    index: number,
    fixed: readonly object[],
    twins?: ReturnType<typeof frozenTwinsOf>,
  ): InputTarget => ({
    row: (drafts[index].stored ?? drafts[index]).entity,
    isNew,
    complete: !(mayBePartial && (context.partial || children[index].partial)),
    context,
    setByServer: fixed,
    parentFields,
    frozenWatch,
    frozenTwins: twins?.frozenTwins,
    rejectedTwins: twins?.rejectedTwins,
  });
  const needs = writeNeedsOf(plan);
  const shared = sharedColumnsOf(boundDto, plan);
  const byCall = [...setByServer, ...targetsOf(set.map(([field]) => field))];
  const byPolicy = await applyPolicyValues(write, drafts, needs);
  const fixedOn = (draft: Draft): readonly object[] =>
    byPolicy.size > 0 ? [...byCall, ...(byPolicy.get(draft) ?? [])] : byCall;
  const omitted = omittedServerFields(shared);
  if (set.length > 0 || omitted.length > 0 || hasServerValues(plan)) {
    drafts.forEach((draft, index) => {
      const given = flatMap(
        setOn(children[index]),
        ([field, value]) =>
          serverEntry(
            write,
            field,
            value instanceof UrlKey ? value.value : value,
            draft.bodyPath,
          ) ?? [],
      );
      applyValues(given, draft.entity);
      const subject = subjectOf(index, fixedOn(draft));
      const own = readServerValues(
        write,
        plan,
        children[index].body,
        draft.bodyPath,
        subject,
        omitted,
      );
      applyValues(own, draft.entity);
      draft.entries = [...given, ...own];
    });
    if (drafts.some(({ entries }) => entries.some(isServerToOne)))
      await linkServerToOnes(write, changes, drafts, (draft) => draft.entries);
  }
  if (isNew && needs.length > 0)
    await completeNeeds(
      write,
      plan.table!,
      drafts.map(({ entity }) => entity),
      needs,
    );

  const urlKeys = flatMap(set, ([field, value]) =>
    value instanceof UrlKey ? (field.writes as Column[]) : [],
  );
  const hasCompositeKey = plan.table!.metadata.relationsWithJoinColumns.some(
    ({ joinColumns }) => joinColumns.length > 1,
  );
  const mayRejectAny = rejecting(plan, () => plan.fields.concat(plan.omitted).some(mayReject));
  const late = new Map<Draft, FieldValue[]>();
  drafts.forEach((draft, index) => {
    const preset = draft.entries;
    const fixed = fixedOn(draft);
    let unwritable =
      preset.length > 0 ? [...fixed, ...targetsOf(preset.map(({ field }) => field))] : fixed;
    const rules = shared.length > 0 ? rulesInForce(shared, subjectOf(index, fixed)) : shared;
    if (rules.length > 0)
      unwritable = [
        ...unwritable,
        ...flatMap(rules, ({ other, overlap }) => (overlap === 'within' ? other.field : [])),
      ];
    if (hasCompositeKey) {
      const ruled = flatMap(rules, (rule) =>
        rule.overlap === 'composite' ? rule.ruled.columns : [],
      );
      draft.fixedColumns = plan.table!.columns.filter(
        (column) => ruled.includes(column) || fixed.includes(column),
      );
    }
    const { body } = children[index];
    const { bodyPath } = draft;
    const hasTwins = body && (rules.length > 0 || mayRejectAny);
    const twins = hasTwins ? frozenTwinsOf(plan, rules, subjectOf(index, fixed)) : undefined;
    const subject = subjectOf(index, unwritable, twins);
    draft.input = body
      ? readRow(write, plan, body, bodyPath, subject)
      : { plan, bodyPath, subject, entries: [] };
    if (body && urlKeys.length > 0) addUrlKeys(write, draft, urlKeys, body);
    const entries = entriesOf(draft.input);
    if (rules.length > 0) keepProtectedKeys(write, draft, entries, rules);
    applyValues(entries, draft.entity);
    draft.entries = preset.length > 0 ? [...preset, ...entries] : entries;
    if (entries.some(isServerToOne)) late.set(draft, entries);
    if (!isNew && preset.length > 0 && draft.changedColumns().length > 0) draft.markChanged();
  });
  if (late.size > 0)
    await linkServerToOnes(write, changes, [...late.keys()], (draft) => late.get(draft)!);
}

async function linkServerToOnes(
  write: WriteContext,
  changes: RowChanges,
  drafts: readonly Draft[],
  entriesIn: (draft: Draft) => readonly FieldValue[],
): Promise<void> {
  const tasks = drafts.flatMap((draft) =>
    entriesIn(draft)
      .filter(isServerToOne)
      .map((entry) => ({ draft, entry })),
  );
  const resolved = await resolveReferences(write, tasks);
  for (const draft of resolved.drafts) changes.drafts.push(draft);
  for (const link of resolved.linked) changes.linked.push(link);
  changes.dropped.push(...resolved.dropped);
}

function targetsOf(fields: readonly Field[]): object[] {
  return flatMap(fields, (field) => [field, ...field.writes]);
}

/** Has a key from the URL checked by its field's rules, as if the body had held it. */
function addUrlKeys(
  write: WriteContext,
  draft: Draft,
  columns: readonly Column[],
  body: AnyObject,
): void {
  const input = draft.input!;
  for (const entry of keyEntries(input.plan, draft, columns)) {
    const { field, value } = entry;
    const sent = mayBeWritten(field) ? own(body, field.name) : undefined;
    const read = isNil(sent)
      ? undefined
      : readValue(write, field, writtenValue(field)!, body, draft.bodyPath, draft.entity);
    if (read instanceof Problem || read?.changed)
      write.issues.add(
        draft.bodyPath.at(field.name),
        'invalid',
        'is not the key that the URL gives',
      );
    const required = field.fromContext
      ? field.fromContext.value(input.subject.context)
      : transformed(field, value, { [field.name]: value });
    if (String(required) === String(value)) input.entries.push(entry);
    else
      write.issues.add(
        draft.bodyPath.at(field.name),
        'invalid',
        'cannot have the value that the URL gives',
      );
  }
}

import type { SerializerIssue } from '../../errors.js';
import { BodyPath } from '../../input/issues.js';
import { applyValues } from '../../input/read-row.js';
import { transformed } from '../../input/read-value.js';
import { isServerToOne, type Reference } from '../../input/row-input.js';
import { readServerValues } from '../../input/server-values.js';
import { getLoadedRelation } from '../../orm/entities/hydration.js';
import { Row } from '../../orm/entities/row.js';
import type { Column } from '../../orm/schema/column.js';
import { rowActions } from '../../plan/model/actions.js';
import { targetTableOf, type Field, type Plan } from '../../plan/model/plan.js';
import { isObject, sameValue, type AnyObject } from '../../values/objects.js';
import { Problem } from '../../values/problem.js';
import type { Changes, FieldTask } from '../model/changes.js';
import { Draft } from '../model/draft.js';
import { keyEntries } from '../model/key-entries.js';
import { RowRegistry } from '../model/row-registry.js';
import type { WriteContext } from '../model/write-context.js';
import { referenceContentOf, type Lookup } from './look-up.js';

/** Resolves to-one relations that the server sets. */
export type ResolveReferences = (
  write: WriteContext,
  tasks: readonly FieldTask[],
) => Promise<unknown>;

/** References that ask for the same new row. */
export interface MissingTarget {
  readonly lookups: readonly Lookup[];
  readonly key: readonly unknown[];
  /** The other columns and relations, from the `create` callback. */
  readonly rest: AnyObject;
}

/** The path of a reference. The issues of the row that it creates are all reported there. */
class ReferencePath extends BodyPath {
  override at(): BodyPath {
    return this;
  }

  override get segments(): SerializerIssue['path'] {
    return this.parent!.segments;
  }
}

/** The plan that a field's new targets are written under, if the field names a DTO. */
export function targetPlanOf(write: WriteContext, field: Field): Plan | undefined {
  const serializers = referenceContentOf(field).relationQuery.serializers?.at(-1);
  return serializers?.isImplied
    ? undefined
    : serializers?.dtos.at(-1)?.plan(rowActions(write.context.action, true));
}

/**
 * Adds the form in which a reference's key would be stored: after its field's `@Transform`, and
 * under `strict` without white space around it. The key as sent is still tried first.
 */
export function withStoredForm(
  write: WriteContext,
  field: Field,
  reference: Reference,
): Reference | Problem {
  const { link } = referenceContentOf(field);
  const sent = reference.keys.at(-1);
  if (!link.create || reference.lookup !== link.lookup || !sent) return reference;
  const fields = targetPlanOf(write, field)?.fields ?? [];
  const key = link.lookup.map(({ column, value: content }, index) => {
    const value =
      write.settings.strict && typeof sent[index] === 'string' ? sent[index].trim() : sent[index];
    const own = fields.find(
      ({ writes, transformInput }) => transformInput && writes.includes(column),
    );
    const result = own ? transformed(own, value, { [own.name]: value }) : value;
    return result === sent[index] || result instanceof Problem ? result : content.parse(result);
  });
  const problem = key.find((part) => part instanceof Problem);
  return (
    problem ?? (sameValue(key, sent) ? reference : { ...reference, keys: [...reference.keys, key] })
  );
}

/** Makes the drafts of new targets, with the values that their DTO has the server set. */
export async function draftTargets(
  write: WriteContext,
  field: Field,
  targets: readonly MissingTarget[],
  resolve: ResolveReferences,
): Promise<Changes> {
  const { relationQuery, link } = referenceContentOf(field);
  const table = targetTableOf(relationQuery);
  const columns = link.lookup.map(({ column }) => column);
  const plan = targetPlanOf(write, field);
  const drafts = targets.map(({ lookups, key, rest }) => {
    const draft = new Draft(table, new ReferencePath(lookups[0].reference.bodyPath));
    draft.serializers = relationQuery.serializers?.at(-1);
    Object.assign(draft.entity, rest);
    const given: Column[] = table.columns.filter(
      (column) => !column.virtual && column.read(rest) !== undefined,
    );
    for (const relation of table.metadata.relationsWithJoinColumns) {
      const [join] = table.joinsOf(relation);
      const target = getLoadedRelation(draft.entity, relation);
      if (!isObject(target)) continue;
      draft.setForeignKey(join, new Row(join.to, target));
      given.push(...join.fromColumns);
    }
    columns.forEach((column, index) => draft.set(column, key[index]));
    if (plan) readValues(write, plan, draft, columns, given);
    return draft;
  });
  const toOnes = drafts.flatMap((draft) =>
    draft.entries.filter(isServerToOne).map((entry) => ({ draft, entry })),
  );
  if (toOnes.length > 0) await resolve(write, toOnes);
  return {
    groups: plan ? [{ plan, drafts }] : [],
    drafts,
    removals: [],
    linked: new RowRegistry(),
  };
}

function readValues(
  write: WriteContext,
  plan: Plan,
  draft: Draft,
  key: readonly Column[],
  given: readonly Column[],
): void {
  const { entity: row, bodyPath } = draft;
  const context = write.contextFor(plan);
  const subject = {
    row,
    isNew: true,
    complete: false,
    context,
    setByServer: [...key, ...given],
    parentFields: [],
  };
  const preset = readServerValues(write, plan, {}, bodyPath, subject);
  applyValues(preset, row);
  const entries = keyEntries(plan, draft, key);
  draft.input = { plan, bodyPath, subject, entries };
  draft.entries = [...preset, ...entries];
}

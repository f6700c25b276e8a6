import {
  getLoadedRelation,
  metadataOf,
  newEntity,
  setLoadedRelation,
} from '../../db/entities/hydration.js';
import { Row } from '../../db/entities/row.js';
import type { Column } from '../../db/schema/column.js';
import type { Join, Table } from '../../db/schema/table.js';
import { ownColumns } from '../../db/statements/keyed-query.js';
import { forbidden, oneOf, SerializerConfigError } from '../../errors.js';
import {
  columnsBehind,
  covers,
  needsOfPolicy,
  policyOf,
  type PolicyRule,
} from '../../plan/access/policy.js';
import { isSystem, withContext } from '../../plan/model/context.js';
import type { Needs } from '../../plan/model/plan.js';
import { andThen, type Awaitable } from '../../values/awaitable.js';
import {
  type AnyObject,
  groupBy,
  isNil,
  isObject,
  isThenable,
  listOf,
  partition,
} from '../../values/objects.js';
import { Problem } from '../../values/problem.js';
import { type Draft, isCreated } from '../model/draft.js';
import type { WriteContext } from '../model/write-context.js';
import { rowsByKeys } from './stored-rows.js';

/** One value that a policy's `set` gives. */
interface PolicyValue {
  readonly columns: readonly Column[];
  /** The value of each column. `undefined` refuses a new row. */
  readonly values: readonly unknown[];
  /** The foreign key that the columns are, if they are one, and the entity that was given for it. */
  readonly join?: Join;
  readonly target?: AnyObject;
}

const NONE: readonly PolicyValue[] = [];

/** The 403 for a row whose values a rule does not allow. */
export function valuesForbidden({ bodyPath, table }: Draft): Error {
  return forbidden(
    bodyPath.segments,
    `this user may not save a ${table.label} with these values`,
    table.label,
  );
}

/**
 * Gives new rows the values that their policies set, and refuses any row that a write would give
 * others. It returns the columns and relations of each draft that a body therefore cannot write.
 */
export async function applyPolicyValues(
  write: WriteContext,
  drafts: readonly Draft[],
  needs: Needs = [],
): Promise<Map<Draft, object[]>> {
  const fixed = new Map<Draft, object[]>();
  if (isSystem(write.context)) return fixed;
  for (const [table, ofTable] of groupBy(drafts, (draft) => draft.table)) {
    const policy = policyOf(table);
    if (!policy?.setsValues) continue;
    for (const rule of policy.rules) {
      const covered = rule.kinds
        ? ofTable.filter(({ entity }) => covers(rule, metadataOf(table, entity)))
        : ofTable;
      const answer = covered.length > 0 ? valuesOf(write, table, rule) : NONE;
      const values = isThenable(answer) ? await answer : answer;
      if (!values) throw valuesForbidden(covered[0]);
      const [created, stored] = partition(covered, isCreated);
      for (const value of values) {
        for (const column of value.columns) write.setByPolicy.add(column);
        for (const draft of stored) assertKept(write, draft, value);
        const targets = [...value.columns, ...listOf(value.join?.relation)];
        for (const draft of covered) fixed.set(draft, fixed.get(draft)?.concat(targets) ?? targets);
        if (created.length === 0) continue;
        setValue(created, value);
        if (value.join?.relation) await attachTarget(write, created, value, needs);
      }
    }
  }
  return fixed;
}

function valuesOf(
  write: WriteContext,
  table: Table,
  rule: PolicyRule,
): Awaitable<readonly PolicyValue[] | undefined> {
  const { set } = rule.options;
  if (!set) return NONE;
  const known = write.policyAnswers;
  const answer = known.has(set)
    ? known.get(set)
    : set(withContext(write.context, { action: 'create' }));
  return andThen(answer, (given) => {
    known.set(set, given);
    if (!isObject(given)) return undefined;
    return Object.keys(given).map((name) => readPolicyValue(table, rule, name, given[name]));
  });
}

function readPolicyValue(
  table: Table,
  { owner }: PolicyRule,
  property: string,
  value: unknown,
): PolicyValue {
  const columns = columnsBehind(table, property);
  if (columns.length === 0) {
    const cause = `its \`set\` names "${property}", which is no column or foreign key of ${table.label}`;
    throw new SerializerConfigError(
      `The @Policy of ${owner.name}`,
      cause,
      oneOf(table.properties()),
    );
  }
  const named = table.relation(property);
  const relation = named ?? columns[0].metadata.relationMetadata;
  const [join] = relation?.joinColumns.length === columns.length ? table.joinsOf(relation) : [];
  const isRow = named && isObject(value) && !(value instanceof Date) && !Buffer.isBuffer(value);
  const values = columns.map((column, at) => {
    const part = isRow ? join.toColumns[at].read(value) : value;
    // Text may come from a token or a header, where a number is text too.
    const isParsed =
      typeof part === 'string' &&
      !column.hasTransformer &&
      !['binary', 'json'].includes(column.type.kind);
    const parsed = isParsed ? column.type.parse(part) : part;
    return parsed instanceof Problem || (parsed === null && !column.metadata.isNullable)
      ? undefined
      : parsed;
  });
  return { columns, values, join, target: join?.to.isEntity(value) ? value : undefined };
}

/** A link from the other side, or a field of a related row, may still try to change a stored value. */
function assertKept({ context }: WriteContext, draft: Draft, { columns }: PolicyValue): void {
  if (
    context.action !== 'destroy' &&
    columns.some((column) => draft.changes(column) || draft.isPendingForeignKey(column))
  )
    throw valuesForbidden(draft);
}

function setValue(drafts: readonly Draft[], { columns, values }: PolicyValue): void {
  const initial = new Row(drafts[0].table, newEntity(drafts[0].table.metadata));
  for (const draft of drafts) {
    columns.forEach((column, at) => {
      const isPending = draft.isPendingForeignKey(column);
      const held = isPending ? pendingValue(draft, column) : draft.get(column);
      const isUnset =
        !isPending &&
        (isNil(held) ||
          draft.holdsDefault(column) ||
          column.same(held, (draft.stored ?? initial).get(column)));
      if (values[at] === undefined || !(isUnset || column.same(held, values[at])))
        throw valuesForbidden(draft);
      draft.set(column, values[at]);
    });
  }
}

/** Puts the row that a policy's foreign key points at on new rows, if it was given or a rule reads it. */
async function attachTarget(
  write: WriteContext,
  drafts: readonly Draft[],
  value: PolicyValue,
  needs: Needs,
): Promise<void> {
  const { values } = value;
  const join = value.join!;
  const relation = join.relation!;
  const lacking = drafts.filter(({ entity }) => getLoadedRelation(entity, relation) === undefined);
  if (lacking.length === 0) return;
  const [{ table }] = drafts;
  const read = [...needs, ...policyOf(table)!.rules.flatMap((rule) => needsOfPolicy(table, rule))];
  let { target } = value;
  if (!target && read.some(([first]) => first === relation)) {
    const query = { table: join.to, keyColumns: ownColumns(join.toColumns) };
    const [[row]] = await rowsByKeys(write.session, query, [
      values.some(isNil) ? undefined : values,
    ]);
    target = row?.entity;
  }
  if (target) for (const { entity } of lacking) setLoadedRelation(entity, relation, target);
}

/** The value that a foreign key is going to take from a new row, if that row has it already. */
function pendingValue({ pendingForeignKeys }: Draft, column: Column): unknown {
  const { join, target } = pendingForeignKeys.find((key) => key.join.fromColumns.includes(column))!;
  return target.get(join.toColumns[join.fromColumns.indexOf(column)]);
}

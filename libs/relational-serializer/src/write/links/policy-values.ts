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
import { addTo, type AnyObject, groupBy, isNil, isObject, listOf } from '../../values/objects.js';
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
    const read = [...needs, ...policy.rules.flatMap((rule) => needsOfPolicy(table, rule))];
    for (const rule of policy.rules) {
      const covered = ofTable.filter(({ entity }) => covers(rule, metadataOf(table, entity)));
      const values = covered.length > 0 ? await valuesOf(write, table, rule) : NONE;
      if (!values) throw valuesForbidden(covered[0]);
      const created = covered.filter(isCreated);
      for (const value of values) {
        for (const column of value.columns) write.setByPolicy.add(column);
        for (const draft of covered) {
          if (!isCreated(draft)) assertKept(write, draft, value);
          for (const target of [...value.columns, ...listOf(value.join?.relation)])
            addTo(fixed, draft, target);
        }
        if (created.length > 0) await setValue(write, created, value, read);
      }
    }
  }
  return fixed;
}

async function valuesOf(
  write: WriteContext,
  table: Table,
  rule: PolicyRule,
): Promise<readonly PolicyValue[] | undefined> {
  const { set } = rule.options;
  if (!set) return NONE;
  const known = write.policyAnswers;
  if (!known.has(set)) known.set(set, await set(withContext(write.context, { action: 'create' })));
  const given = known.get(set);
  if (!isObject(given)) return undefined;
  return Object.entries(given).map(([name, value]) => readPolicyValue(table, rule, name, value));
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

async function setValue(
  write: WriteContext,
  drafts: readonly Draft[],
  value: PolicyValue,
  needs: Needs,
): Promise<void> {
  const { columns, values, join } = value;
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
  const relation = join?.relation;
  const lacking = drafts.filter(
    ({ entity }) => relation && getLoadedRelation(entity, relation) === undefined,
  );
  if (!relation || lacking.length === 0) return;
  let { target } = value;
  if (!target && needs.some(([first]) => first === relation)) {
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

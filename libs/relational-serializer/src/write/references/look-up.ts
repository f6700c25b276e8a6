import {
  type KeyedSelect,
  refusedSelectOf,
  selectTogether,
} from '../../db/combined/keyed-selects.js';
import { Row } from '../../db/entities/row.js';
import type { Table } from '../../db/schema/table.js';
import { allOf, type Condition, existsThrough, isFindable } from '../../db/sql/conditions.js';
import { passes } from '../../db/statements/select.js';
import { SerializerConfigError } from '../../errors.js';
import { policyOf, withPolicyScope } from '../../plan/access/policy.js';
import { primaryLookup } from '../../plan/compile/content/link.js';
import {
  type Field,
  type LookupPart,
  type ReferenceLink,
  type RelationContent,
  targetTableOf,
} from '../../plan/model/plan.js';
import { canJoinOthers } from '../../read/fetch/split.js';
import { MAX_ROWS } from '../../read/fetch/together.js';
import { scopesToCondition, visibilityConditions } from '../../read/scope-to-sql.js';
import type { Awaitable } from '../../values/awaitable.js';
import type { BodyPath } from '../../values/issues.js';
import { type AnyObject, flatMap, groupBy, isObject } from '../../values/objects.js';
import { withLookupErrors } from '../database-error-to-issue.js';
import type { Reference } from '../input/row-input.js';
import { rowsByKeys, rowsOfMatches } from '../links/stored-rows.js';
import type { WriteContext } from '../model/write-context.js';

/** A reference, and once it is resolved the rows that it matches. */
export interface Lookup {
  readonly field: Field;
  reference: Reference;
  /** The matches that the user may see. */
  matches: readonly Match[];
  /** Whether it matches a row that is out of scope or soft-deleted. */
  matchesHidden?: boolean;
}

/** A row that a reference matches. */
export interface Match {
  readonly row: Row;
  /** Whether the relation's `scope` lets it be newly linked. */
  readonly linkable: boolean;
}

/** The select for the references that name rows of one table by one key. */
interface TargetSelect extends KeyedSelect {
  readonly query: KeyedSelect['query'] & { readonly lock: boolean };
  readonly lookups: readonly Lookup[];
  /** Their fields, each of which has flags that end in its index. */
  readonly fields: readonly Field[];
}

/** The parts of a field of references. */
export function referenceContentOf({ content }: Field): RelationContent & { link: ReferenceLink } {
  return content as RelationContent & { link: ReferenceLink };
}

/** Finds the rows of references, with one select for each target and key. */
export async function lookUpTargets(
  write: WriteContext,
  lookups: readonly Lookup[],
  lock = false,
): Promise<void> {
  for (const [field, group] of groupBy(lookups, (lookup) => lookup.field)) {
    const asked = group.filter(({ reference }) => reference.keys.length === 0);
    if (asked.length > 0) await askResolver(write, field, asked);
  }
  const open = lookups.filter((lookup) => {
    const { relationQuery, link } = referenceContentOf(lookup.field);
    const { entity } = lookup.reference;
    const row = entity && new Row(targetTableOf(relationQuery), entity);
    if (!row || link.style !== 'pointer' || !row.key(relationQuery.joins[0].toColumns)) return true;
    lookup.matches = [{ row, linkable: true }];
    return false;
  });
  const names = new Map<object, string>();
  const statementOf = ({ field, reference: { lookup } }: Lookup): string => {
    const columns = lookup.map(
      ({ joins, column }) => `${joins.map((join) => join.relation?.propertyPath)}.${column.name}`,
    );
    names.set(lookup, `${targetTableOf(referenceContentOf(field).relationQuery).label}:${columns}`);
    return names.get(lookup)!;
  };
  const groups = groupBy(open, (one) => {
    const name = names.get(one.reference.lookup) ?? statementOf(one);
    return one.reference.entity ? `trusted ${name}` : name;
  });
  if (groups.size === 0) return;
  const selects: TargetSelect[] = [];
  for (const group of groups.values()) selects.push(await selectOf(write, group, lock));
  const together = await selectUnlocked(write, selects);
  const { session } = write;
  await session.each(selects, async (select) => {
    const found = together.get(select);
    const rows = await withLookupErrors(
      write,
      () => bodyPathsOf([select]),
      () =>
        found
          ? rowsOfMatches(session, select.query, found)
          : rowsByKeys(session, select.query, select.keys),
    );
    recordMatches(select, rows);
  });
}

/** Sends the selects that lock nothing as one statement, where that saves any. */
function selectUnlocked(
  write: WriteContext,
  selects: readonly TargetSelect[],
): ReturnType<typeof selectTogether> {
  const unlocked = selects.filter((select) => !select.query.lock && canJoinOthers(select));
  return withLookupErrors(
    write,
    (error) => {
      const refused = unlocked.filter((select) => select === refusedSelectOf(error));
      return bodyPathsOf(refused.length > 0 ? refused : unlocked);
    },
    () => selectTogether(write.session, unlocked, MAX_ROWS),
  );
}

function bodyPathsOf(selects: readonly TargetSelect[]): BodyPath[] {
  return selects.flatMap(({ lookups }) => lookups.map(({ reference }) => reference.bodyPath));
}

async function selectOf(
  write: WriteContext,
  lookups: readonly Lookup[],
  lock: boolean,
): Promise<TargetSelect> {
  const fields = [...new Set(lookups.map(({ field }) => field))];
  const table = targetTableOf(referenceContentOf(fields[0]).relationQuery);
  const flags: Record<string, Condition> = { alive: isFindable(table) };
  for (const [index, field] of fields.entries()) {
    const { relationQuery, link } = referenceContentOf(field);
    if (relationQuery.joins.at(-1)!.withDeleted) flags.ofClass = isFindable(table, true);
    const scoped = await visibilityConditions(
      { ...relationQuery, filter: undefined },
      write.context,
    );
    flags[`visible${index}`] = allOf(scoped.slice(-1));
    flags[`linkable${index}`] = await scopesToCondition(table, [link.scope], write.context);
  }
  // A row that is given a parent is locked, or two parents could both find it free.
  const claims = fields.some((field) => referenceContentOf(field).link.style === 'child');
  const keyColumns = lookups[0].reference.lookup;
  const conditions = [await withinPolicies(write, table, keyColumns)];
  const columns = table.selected;
  const query = { table, columns, keyColumns, conditions, flags, lock: lock || claims };
  return { query, keys: flatMap(lookups, ({ reference }) => reference.keys), lookups, fields };
}

function recordMatches({ lookups, fields }: TargetSelect, found: readonly Row[][]): void {
  let next = 0;
  for (const lookup of lookups) {
    const { keys: spellings, entity } = lookup.reference;
    const bySpelling = found.slice(next, (next += spellings.length));
    const index = fields.indexOf(lookup.field);
    const allows = ({ record }: Row, flag: string): boolean =>
      !!entity || passes(record!, flag + index);
    const { withDeleted } = referenceContentOf(lookup.field).relationQuery.joins.at(-1)!;
    const isAlive = ({ record }: Row): boolean => passes(record!, 'alive');
    const isVisible = (row: Row): boolean =>
      (withDeleted ? passes(row.record!, 'ofClass') : isAlive(row)) && allows(row, 'visible');
    const rows = bySpelling.find((some) => some.some(isVisible)) ?? bySpelling.flat();
    lookup.matches = rows
      .filter(isVisible)
      .map((row) => ({ row, linkable: isAlive(row) && allows(row, 'linkable') }));
    lookup.matchesHidden = rows.length > lookup.matches.length;
  }
}

/**
 * The rows that policies let a reference name, by the rows on the way to its key too. Another
 * tenant's row does not even hold on to a slug, and is not locked.
 */
async function withinPolicies(
  { context }: WriteContext,
  table: Table,
  key: readonly LookupPart[],
): Promise<Condition> {
  const inPolicy = (one: Table): Awaitable<Condition> =>
    scopesToCondition(one, withPolicyScope(one, []), context);
  const conditions = [await inPolicy(table)];
  for (const { joins } of key) {
    for (const [at, { to }] of joins.entries())
      if (policyOf(to)?.scope)
        conditions.push(existsThrough(joins.slice(0, at + 1), await inPolicy(to)));
  }
  return allOf(conditions);
}

/** The app's callback only names rows. They are read again by key, so that scopes still apply. */
async function askResolver(
  write: WriteContext,
  field: Field,
  lookups: readonly Lookup[],
): Promise<void> {
  const { relationQuery, link } = referenceContentOf(field);
  const target = targetTableOf(relationQuery);
  const rows = await link.resolve!(
    lookups.map(({ reference }) => reference.sent),
    write.context,
  );
  if (!Array.isArray(rows) || rows.length !== lookups.length) {
    const cause = '`resolve` did not return one result for each reference';
    throw new SerializerConfigError(field.culprit, cause, 'Return null for one that names no row');
  }
  const lookup = primaryLookup(target);
  lookups.forEach((one, index) => {
    const key = isObject(rows[index]) ? new Row(target, rows[index] as AnyObject).key() : undefined;
    one.reference = { ...one.reference, lookup, keys: key ? [key] : [] };
  });
}

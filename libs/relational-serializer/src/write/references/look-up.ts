import { SerializerConfigError } from '../../errors.js';
import type { Reference } from '../../input/row-input.js';
import { scopesToCondition, visibilityConditions } from '../../load/scope-to-sql.js';
import { Row } from '../../orm/entities/row.js';
import type { Table } from '../../orm/schema/table.js';
import { allOf, existsThrough, isFindable, type Condition } from '../../orm/sql/conditions.js';
import { passes } from '../../orm/statements/select.js';
import { policyOf, withPolicyScope } from '../../plan/access/policy.js';
import { primaryLookup } from '../../plan/compile/content/link.js';
import {
  targetTableOf,
  type Field,
  type LookupPart,
  type ReferenceLink,
  type RelationContent,
} from '../../plan/model/plan.js';
import { groupBy, isObject, type AnyObject } from '../../values/objects.js';
import { withLookupErrors } from '../database-error-to-issue.js';
import { rowsByKeys } from '../links/stored-rows.js';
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

/** The parts of a field of references. */
export function referenceContentOf({ content }: Field): RelationContent & { link: ReferenceLink } {
  return content as RelationContent & { link: ReferenceLink };
}

/** Finds the rows of references, with one statement for each target and key. */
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
  for (const group of groups.values()) await lookUpInOneStatement(write, group, lock);
}

async function lookUpInOneStatement(
  write: WriteContext,
  lookups: readonly Lookup[],
  lock: boolean,
): Promise<void> {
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
  const { lookup: keyColumns, entity: isTrusted } = lookups[0].reference;
  const conditions = [isTrusted ? undefined : await withinPolicies(write, table, keyColumns)];
  const query = { table, keyColumns, conditions, flags, lock: lock || claims };
  const keys = lookups.flatMap(({ reference }) => reference.keys);
  const bodyPaths = lookups.map(({ reference }) => reference.bodyPath);
  const found = await withLookupErrors(write, bodyPaths, () =>
    rowsByKeys(write.session, query, keys),
  );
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
  const inPolicy = (one: Table): Promise<Condition> =>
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

import type { EntityMetadata } from 'typeorm';
import type { Column } from '../../db/schema/column.js';
import type { RelationMetadata } from '../../db/schema/metadata.js';
import { includingDeleted, type Join, type Table } from '../../db/schema/table.js';
import { allOf, anyOf, type Condition, valueIs } from '../../db/sql/conditions.js';
import { bindAll, sql } from '../../db/sql/fragment.js';
import { throughFewRows } from '../../db/sql/where-to-condition.js';
import type { Scope, SerializerContext } from '../../decorators/context.js';
import { policiesOn, type PolicyOptions, type PolicyRecord } from '../../decorators/policy.js';
import { oneOf, SerializerConfigError } from '../../errors.js';
import { memoField } from '../../values/memo.js';
import { addTo, isPlainObject, isThenable, listOf, once } from '../../values/objects.js';
import { withContext } from '../model/context.js';
import { eagerNeeds, planNeeds } from '../model/needs.js';
import type { Needs } from '../model/plan.js';
import { asWhere, conditionOfScope, intersectScopes } from './scopes.js';

/** One `@Policy`, bound to a table. */
export interface PolicyRule extends PolicyRecord {
  /** In an inheritance tree, the only classes of row that it is about. */
  readonly kinds?: readonly EntityMetadata[];
}

/** All the policies on the rows of one table. */
export interface TablePolicy {
  readonly rules: readonly PolicyRule[];
  readonly scope?: Scope;
  readonly writeScope?: Scope;
  /** What `through` alone demands, which is part of both scopes. */
  readonly through?: Scope;
  readonly setsValues: boolean;
}

/** The context of a description that is for no user in particular. */
const NO_USER = { user: undefined, partial: false, params: {} } as SerializerContext;

const policies = memoField<TablePolicy | null>();

/** The policies of a table's entity, of its base classes and of its child entities. */
export function policyOf(table: Table): TablePolicy | undefined {
  return policies(table, () => bindPolicies(table)) ?? undefined;
}

/** Some scopes of a table's rows, with that of its policies. Every list of scopes is made here. */
export function withPolicyScope(table: Table, scopes: readonly Scope[]): readonly Scope[] {
  const scope = policyOf(table)?.scope;
  return scope ? [...scopes, scope] : scopes;
}

/** Whether a policy hides some of the rows that a relation leads to. */
export function leadsToPolicy(
  { schema }: Table,
  { inverseEntityMetadata }: RelationMetadata,
): boolean {
  return policyOf(schema.table(inverseEntityMetadata))?.scope !== undefined;
}

/** Whether a policy is about the rows of one class. */
export function covers({ kinds }: PolicyRule, kind: EntityMetadata): boolean {
  return kinds?.includes(kind) ?? true;
}

/** The relations that a policy's `allow` reads. */
export function needsOfPolicy(table: Table, { owner, options }: PolicyRecord): Needs {
  const named = planNeeds(table, options.needs ?? [], `The @Policy of ${owner.name}`);
  return options.allow ? [...named, ...eagerNeeds(table)] : named;
}

/**
 * The columns that a table's policies set, for a description that has no user to ask about. It
 * leaves out those of a `set` that is async, or that needs a user to name them.
 */
export function columnsSetByPolicy(table: Table, context = NO_USER): Column[] {
  return (policyOf(table)?.rules ?? []).flatMap(({ options: { set }, kinds }) => {
    try {
      const values = kinds ? undefined : set?.(withContext(context, { action: 'create' }));
      if (isThenable(values)) values.then(undefined, () => undefined);
      return isPlainObject(values)
        ? Object.keys(values).flatMap((name) => columnsBehind(table, name))
        : [];
    } catch {
      return [];
    }
  });
}

/** The columns that a property of an entity is stored in: its own, or those of its foreign key. */
export function columnsBehind(table: Table, property: string): readonly Column[] {
  const relation = table.relation(property);
  if (!relation) return listOf(table.column(property));
  return relation.isWithJoinColumn ? table.joinsOf(relation)[0].fromColumns : [];
}

function bindPolicies(table: Table): TablePolicy | null {
  const { target, childEntityMetadatas: children } = table.metadata;
  const own = policiesOn(target);
  const ofChildren = new Map<PolicyRecord, EntityMetadata[]>();
  for (const child of children) {
    for (const record of policiesOn(child.target))
      if (!own.includes(record)) addTo(ofChildren, record, child);
  }
  const rules: PolicyRule[] = [
    ...own,
    ...[...ofChildren].map(([record, kinds]) => ({ ...record, kinds })),
  ];
  if (rules.length === 0) return null;
  const through = intersectScopes(
    table,
    rules.map((rule) => forKinds(table, rule, scopeThrough(table, rule))),
  );
  const allOfThem = (pick: (options: PolicyOptions) => Scope | undefined): Scope | undefined =>
    intersectScopes(table, [
      ...rules.map((rule) => forKinds(table, rule, pick(rule.options))),
      through,
    ]);
  return {
    rules,
    through,
    scope: allOfThem(({ scope }) => scope),
    writeScope: allOfThem(({ scope, writeScope }) => writeScope ?? scope),
    setsValues: rules.some(({ options }) => options.set),
  };
}

/** The foreign keys that a policy's `through` names. */
export function joinsThrough(table: Table, { owner, options, kinds }: PolicyRule): Join[] {
  return listOf(options.through).map((name) => {
    const relation = table.relation(name, kinds?.[0]);
    if (relation?.isWithJoinColumn) return table.joinsOf(relation)[0];
    throw new SerializerConfigError(
      `The @Policy of ${owner.name}`,
      `\`through\` names "${name}", which is no relation whose foreign key ${table.label} holds`,
      oneOf(table.metadata.relationsWithJoinColumns.map(({ propertyPath }) => propertyPath)),
    );
  });
}

/** The rows whose parents the user may see. A parent in the trash still decides. */
function scopeThrough(table: Table, rule: PolicyRule): Scope | undefined {
  if (rule.options.through === undefined) return undefined;
  const joins = once(() => joinsThrough(table, rule).map(includingDeleted));
  return async (context) => {
    const parents: { isUnset: Condition; isVisible: Condition }[] = [];
    for (const join of joins()) {
      const scope = policyOf(join.to)?.scope;
      const test = scope ? await conditionOfScope(join.to, scope, context) : allOf([]);
      parents.push({
        isUnset: anyOf(join.fromColumns.map((column) => valueIs(table, column, null))),
        isVisible: throughFewRows([join], test),
      });
    }
    if (parents.length === 1) return asWhere(table, parents[0].isVisible);
    const noneIsSet = allOf(parents.map(({ isUnset }) => isUnset));
    return asWhere(
      table,
      allOf([
        (alias) => sql`NOT (${noneIsSet(alias)})`,
        ...parents.map(({ isUnset, isVisible }) => anyOf([isUnset, isVisible])),
      ]),
    );
  };
}

/** A policy's scope as one of the whole table, which the rows of other classes pass. */
function forKinds(
  table: Table,
  { kinds }: PolicyRule,
  scope: Scope | undefined,
): Scope | undefined {
  // A function of its own, so that it is never taken for a DTO's scope that is the same function.
  if (!kinds || !scope) return scope && ((context) => scope(context));
  const isOtherKind: Condition = (alias) => {
    const kind = table.discriminator!.of(alias);
    const values = bindAll(kinds.map(({ discriminatorValue }) => discriminatorValue));
    return sql`(${kind} IS NULL OR ${kind} NOT IN (${values}))`;
  };
  const ofKind = table.schema.table(kinds[0]);
  return async (context) =>
    asWhere(table, anyOf([isOtherKind, await conditionOfScope(ofKind, scope, context)]));
}

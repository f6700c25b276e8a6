import type { Type } from '@nestjs/common';
import type { DataSource, EntityMetadata } from 'typeorm';
import { Database } from '../../../db/database.js';
import type { Table } from '../../../db/schema/table.js';
import { policiesOn } from '../../../decorators/policy.js';
import { allSerializers } from '../../../decorators/registry.js';
import { oneOf, SerializerConfigError } from '../../../errors.js';
import { ConfigErrors } from '../../../values/config-errors.js';
import { isObject, listOf } from '../../../values/objects.js';
import { joinsThrough, needsOfPolicy, policyOf, type PolicyRule } from '../../access/policy.js';
import { assertOptions } from '../check-options.js';
import { isBoundTo } from '../content/relation-query.js';
import { serializerOf } from '../inheritance.js';

const POLICY_OPTIONS = ['scope', 'through', 'writeScope', 'allow', 'needs', 'set'];

const FUNCTION = {
  wanted: 'a function',
  fits: (value: unknown): boolean => typeof value === 'function',
};
const TYPES: Record<string, typeof FUNCTION | undefined> = {
  needs: { wanted: 'a list', fits: Array.isArray },
  through: {
    wanted: 'the name of a relation, or a list of some',
    fits: (value) =>
      listOf(value).length > 0 && listOf(value).every((name) => typeof name === 'string'),
  },
};

/** Refuses the policies of a data source's entities where they cannot work, since one that is ignored protects nothing. */
export function assertPolicies(dataSource: DataSource): void {
  const errors = new ConfigErrors();
  for (const metadata of dataSource.entityMetadatas)
    errors.attempt(() => assertPoliciesOf(dataSource, metadata));
  errors.throwIfAny();
}

function assertPoliciesOf(dataSource: DataSource, metadata: EntityMetadata): void {
  for (const { type } of metadata.allEmbeddeds)
    assertNoPolicyOn(type as Type, 'an embedded object');
  for (const { owner, options } of policiesOn(metadata.target)) {
    const culprit = `The @Policy of ${owner.name}`;
    if (!isObject(options))
      throw new SerializerConfigError(culprit, 'it has no options', oneOf(POLICY_OPTIONS));
    const errors = new ConfigErrors();
    errors.attempt(() => assertOptions(options, POLICY_OPTIONS, culprit));
    for (const [name, value] of Object.entries(options)) {
      if (!POLICY_OPTIONS.includes(name)) continue;
      const { wanted, fits } = TYPES[name] ?? FUNCTION;
      if (fits(value)) continue;
      const remedy = `Give ${wanted}, or remove the option`;
      errors.add(new SerializerConfigError(culprit, `\`${name}\` is not ${wanted}`, remedy));
    }
    const table = Database.of(dataSource).table(metadata);
    errors.attempt(() => needsOfPolicy(table, { owner, options }));
    errors.throwIfAny();
    assertThroughEnds(table, { owner, options });
  }
}

/** Refuses a `through` that leads back to itself, or to rows that only a DTO protects. */
function assertThroughEnds(table: Table, rule: PolicyRule, above: readonly Table[] = []): void {
  const refuse = (cause: string, remedy: string): never => {
    throw new SerializerConfigError(`The @Policy of ${rule.owner.name}`, cause, remedy);
  };
  const way = [...above, table];
  for (const { to } of joinsThrough(table, rule)) {
    const start = way.findIndex(({ name }) => name === to.name);
    if (start >= 0) {
      const cycle = [...way.slice(start), to].map(({ label }) => label).join(', then ');
      refuse(`\`through\` forms a cycle (${cycle})`, 'Give one of them a `scope` in its place');
    }
    const policy = policyOf(to);
    const scoped = [...allSerializers()].find(
      (dto) => isBoundTo(dto, to) && serializerOf(dto)?.scope,
    );
    if (scoped && !policy?.scope)
      refuse(
        `\`through\` leads to ${to.label}, whose rows only ${scoped.name} limits, and no policy`,
        `Move that scope to a @Policy of ${to.label}`,
      );
    for (const next of policy?.rules ?? []) assertThroughEnds(to, next, way);
  }
}

/** Refuses a policy on a class that is no entity. */
export function assertNoPolicyOn(target: Type, what: string): void {
  if (policiesOn(target).length === 0) return;
  throw new SerializerConfigError(
    target.name,
    `it has a @Policy, but it is ${what}`,
    'Put the @Policy on the entity',
  );
}

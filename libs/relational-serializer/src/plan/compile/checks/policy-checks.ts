import type { Type } from '@nestjs/common';
import type { DataSource, EntityMetadata } from 'typeorm';
import { policiesOn } from '../../../decorators/policy.js';
import { oneOf, SerializerConfigError } from '../../../errors.js';
import { Database } from '../../../db/database.js';
import { ConfigErrors } from '../../../values/config-errors.js';
import { isObject } from '../../../values/objects.js';
import { needsOfPolicy } from '../../access/policy.js';
import { assertOptions } from '../check-options.js';

const POLICY_OPTIONS = ['scope', 'writeScope', 'allow', 'needs', 'set'];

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
      if (name === 'needs' ? Array.isArray(value) : typeof value === 'function') continue;
      const wanted = name === 'needs' ? 'a list' : 'a function';
      const remedy = `Give ${wanted}, or remove the option`;
      errors.add(new SerializerConfigError(culprit, `\`${name}\` is not ${wanted}`, remedy));
    }
    errors.attempt(() =>
      needsOfPolicy(Database.of(dataSource).table(metadata), { owner, options }),
    );
    errors.throwIfAny();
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

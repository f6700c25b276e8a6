import type { Type } from '@nestjs/common';
import type { EntityMetadata } from 'typeorm';
import { policiesOn, type PolicyOptions } from '../../decorators/policy.js';
import { oneOf, SerializerConfigError } from '../../errors.js';
import type { Schema } from '../../orm/schema/table.js';
import { isObject } from '../../values/objects.js';
import { planNeeds } from './content/relation-query.js';
import { assertOptions } from './options.js';

const POLICY_OPTIONS = ['scope', 'writeScope', 'allow', 'needs', 'set'];

/** Refuses the policies of an entity where they cannot work, since one that is ignored protects nothing. */
export function assertPolicies(schema: Schema, metadata: EntityMetadata): void {
  for (const { type } of metadata.allEmbeddeds)
    assertNoPolicyOn(type as Type, 'an embedded object');
  for (const { owner, options } of policiesOn(metadata.target)) {
    const culprit = `The @Policy of ${owner.name}`;
    if (!isObject(options))
      throw new SerializerConfigError(culprit, 'it has no options', oneOf(POLICY_OPTIONS));
    assertOptions(options, POLICY_OPTIONS, culprit);
    for (const [name, value] of Object.entries(options)) {
      if (name === 'needs' ? Array.isArray(value) : typeof value === 'function') continue;
      const wanted = name === 'needs' ? 'a list' : 'a function';
      throw new SerializerConfigError(
        culprit,
        `\`${name}\` is not ${wanted}`,
        `Give ${wanted}, or remove the option`,
      );
    }
    planNeeds(schema.table(metadata), (options as PolicyOptions).needs ?? [], culprit);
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

import type { Type } from '@nestjs/common';
import { allSerializers, ownSerializerOf } from '../../../decorators/registry.js';
import { SerializerConfigError } from '../../../errors.js';
import { policyOf } from '../../access/policy.js';
import {
  mayBeWritten,
  targetTableOf,
  type BoundDto,
  type Field,
  type Plan,
} from '../../model/plan.js';
import { isBoundTo } from '../content/relation-query.js';
import { serializerOf } from '../inheritance.js';

/** Refuses an owned field that writes rows which only a controller's `allow` protects. */
export function assertOwnedRowsAllowed(
  { actions }: Plan,
  field: Field,
  controllersWithAllow: ReadonlyMap<Type, string>,
): void {
  const { content } = field;
  if (content.kind !== 'relation' || content.link?.kind !== 'owned' || !mayBeWritten(field)) return;
  if (!actions.includes('create') && !actions.includes('update')) return;
  const { boundDto } = content.link;
  const table = targetTableOf(content.relationQuery);
  const controller = [...controllersWithAllow].find(([served]) => isBoundTo(served, table))?.[1];
  if (!controller || !boundDto) return;
  const { dto, hooks } = boundDto.plan(actions);
  if (hooks.allow || policyOf(table)?.rules.some(({ options }) => options.allow)) return;
  throw new SerializerConfigError(
    field.culprit,
    `it writes ${dto.name} rows without asking the \`allow\` of ${controller}`,
    `Give the @Serializer of ${dto.name} an \`allow\`, which is asked on every path`,
  );
}

const EVERY_ROW = { scope: 'scope: () => ({})', allow: 'allow: () => true' };

/** The DTOs that have passed for each rule, as a request should not search all DTOs again. */
const stated = { scope: new WeakSet<Type>(), allow: new WeakSet<Type>() };

/** Refuses a DTO that lacks a rule which another DTO of its entity has, and so would be a way round it. */
export function assertRuleStated(
  { dto, table }: BoundDto,
  rule: 'scope' | 'allow',
  culprit = dto.name,
): void {
  if (!table || stated[rule].has(dto)) return;
  const other =
    !serializerOf(dto)?.[rule] &&
    [...allSerializers()].find((one) => ownSerializerOf(one)![rule] && isBoundTo(one, table));
  if (!other) return void stated[rule].add(dto);
  throw new SerializerConfigError(
    culprit,
    `${dto.name} has no \`${rule}\`, so it would ${rule === 'scope' ? 'show' : 'write'} the ${table.label} rows that ${other.name} protects`,
    `Give its @Serializer the same \`${rule}\`, or \`${EVERY_ROW[rule]}\` if that is meant, or move the rule to a @Policy`,
  );
}

/** The same for the DTOs that a field writes related rows through, and for rows inside plain data. */
export function assertRelatedRulesStated({ actions }: Plan, field: Field): void {
  const { content, culprit } = field;
  if (content.kind === 'document') assertRuleStated(content.boundDto, 'scope', culprit);
  if (content.kind !== 'relation' || !content.link) return;
  const { link, relationQuery } = content;
  const writes = mayBeWritten(field) && (actions.includes('create') || actions.includes('update'));
  if (!writes && link.kind !== 'owned') return;
  const writesTargets =
    link.kind !== 'reference' || link.style === 'child' || link.create || link.onOmit === 'delete';
  const written = relationQuery.serializers!.slice(0, writesTargets ? undefined : -1);
  for (const { dtos, isImplied } of written)
    if (!isImplied && !dtos.some(({ dto }) => serializerOf(dto)?.allow))
      assertRuleStated(dtos[0], 'allow', culprit);
}

import type { Type } from '@nestjs/common';
import { ownSerializerOf } from '../../../decorators/registry.js';
import { policyOf } from '../../access/policy.js';
import {
  mayBeWritten,
  nestedDtoOf,
  targetTableOf,
  type BoundDto,
  type Field,
  type Plan,
} from '../../model/plan.js';
import { isBoundTo } from '../content/relation-query.js';
import { ancestorsOf } from './inheritance.js';
import type { Strictness } from './strictness.js';

/** Records how `strict` would change what a DTO inherits. */
export function noteInheritance(strictness: Strictness, dto: Type): void {
  const ancestors = ancestorsOf(dto, true);
  const sources = new Set(
    ancestors.flatMap(({ owner, taken }) =>
      taken && (taken.size > 0 || ownSerializerOf(owner)) ? owner.name : [],
    ),
  );
  if (sources.size > 0) {
    strictness.note(
      dto.name,
      `its mapped type would carry the fields, rules and scope of ${[...sources].join(' and ')}`,
    );
  }
  const records = ancestors.flatMap(({ owner }) => ownSerializerOf(owner) ?? []);
  for (const option of ['scope', 'writeScope', 'allow']) {
    if (records.filter((record) => option in record).length > 1)
      strictness.note(dto.name, `its \`${option}\` would add to its parent's, and not replace it`);
  }
}

/** Records how `strict` would change the writes of a DTO, and of the rows that it owns. */
export function noteWrites(strictness: Strictness, root: BoundDto): void {
  const written = new Set([root]);
  for (const boundDto of written) {
    for (const { dto, hooks, fields } of [boundDto.plan(['create']), boundDto.plan(['update'])]) {
      if (hooks.writeScope)
        strictness.note(
          dto.name,
          'a write that leaves a row outside its `scope`, or its `writeScope` if it has one, would be a 403',
        );
      for (const { content, culprit } of fields.filter(mayBeWritten)) {
        const link = content.kind === 'relation' ? content.link : undefined;
        const nested = nestedDtoOf(content);
        if (nested && link?.kind !== 'reference') written.add(nested);
        if (
          link?.kind === 'reference' &&
          link.create &&
          link.lookup.some(({ value }) => value.type.kind === 'text')
        )
          strictness.note(culprit, 'get-or-create would trim white space around the text first');
      }
    }
  }
}

/** Refuses an owned field that writes rows which only a controller's `allow` protects. */
export function assertOwnedRowsAllowed(
  strictness: Strictness,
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
  strictness.refuse(
    field.culprit,
    `it writes ${dto.name} rows without asking the \`allow\` of ${controller}`,
    `Give the @Serializer of ${dto.name} an \`allow\`, which is asked on every path`,
  );
}

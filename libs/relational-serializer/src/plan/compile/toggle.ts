import type { Scope } from '../../decorators/context.js';
import { SerializerConfigError } from '../../errors.js';
import { resolvePropertyPath } from '../../db/schema/property-path.js';
import { type Join, sameJoin, type Table } from '../../db/schema/table.js';
import { memoField } from '../../values/memo.js';
import { cached } from '../../values/objects.js';
import { withPolicyScope } from '../access/policy.js';
import { type Actions, rowActions } from '../model/actions.js';
import {
  type BoundDto,
  type Field,
  nestedDtoOf,
  type RelationContent,
  type RowSerializers,
  variantDtosOf,
} from '../model/plan.js';
import { styleOf } from './content/link.js';
import { dtosWithRowRules } from './content/relation-query.js';
import { serverDeclaration } from './declarations.js';
import { planField } from './field.js';
import { serializerOf } from './inheritance.js';
import type { Planner } from './planner.js';

const planned = memoField<Map<string, PlannedToggle>>();

/** Plans a toggle as the write that a PATCH would make through the DTO's fields over the same relation. */
export function planToggle(
  planner: Planner,
  boundDto: BoundDto,
  name: string,
  relation: string,
): PlannedToggle {
  return cached(
    planned(boundDto, () => new Map<string, PlannedToggle>()),
    `${name} ${relation}`,
    () => {
      const table = boundDto.table!;
      const culprit = `The toggle "${name}" of ${table.label}`;
      const { joins, rest } = resolvePropertyPath(table, relation.split('.'));
      if (rest.length > 0 || styleOf(joins) !== 'joined') {
        throw new SerializerConfigError(
          culprit,
          `"${relation}" is not a list of links`,
          "Name a many-to-many relation, or a path through a join entity such as 'likes.user'",
        );
      }
      const [near, far] = joins;
      const actions = rowActions(name, false);
      const ofRelations = contentsOver(near, boundDto, actions);
      const toTargets = ofRelations.flatMap((content): RelationContent[] => {
        const [, next, ...beyond] = content.relationQuery.joins;
        if (next) return sameJoin(next, far) && beyond.length === 0 ? [content] : [];
        const nested = nestedDtoOf(content);
        return (nested ? contentsOver(far, nested, actions) : []).filter(
          (inner) => inner.relationQuery.joins.length === 1,
        );
      });
      const serializers = joinRowSerializers(planner, near.to, ofRelations);
      const ofJoinRows = serializers.isImplied
        ? []
        : serializers.dtos.flatMap(({ dto }) => serializerOf(dto, near.to)?.scope ?? []);

      const options = { source: relation, serializer: 'unscoped' } as const;
      const field = planField(
        planner,
        { dto: Object, table },
        serverDeclaration(name, culprit, true, options),
        ['update'],
      );
      const content = field.content as RelationContent;
      const relationQuery = {
        ...content.relationQuery,
        position: ofRelations.find((one) => one.relationQuery.position)?.relationQuery.position,
        scopes: [withPolicyScope(near.to, ofJoinRows), []],
        serializers: [serializers, content.relationQuery.serializers![1]],
      };
      return {
        field: { ...field, content: { ...content, relationQuery } },
        visibleTargets: [
          ...new Set(
            withPolicyScope(
              far.to,
              toTargets.flatMap((one) => one.relationQuery.scopes.at(-1)!),
            ),
          ),
        ],
        linkableTargets: toTargets.flatMap(
          ({ link }) => (link?.kind === 'reference' && link.scope) || [],
        ),
        joinRowDto: ofRelations
          .map(({ link }) =>
            link?.kind === 'owned' && link.style === 'child' ? link.boundDto : undefined,
          )
          .find(Boolean),
      };
    },
  );
}

/** The relation fields of a DTO, of its groups and of its variants whose first step is one join. */
function contentsOver(join: Join, boundDto: BoundDto, actions: Actions): RelationContent[] {
  const plan = boundDto.plan(actions);
  const fields = [plan, ...variantDtosOf(plan).map((variant) => variant.plan(actions))].flatMap(
    (one) => one.fields,
  );
  return fields.flatMap(({ content }) => {
    if (content.kind === 'group') return contentsOver(join, content.boundDto, actions);
    return content.kind === 'relation' && sameJoin(content.relationQuery.joins[0], join)
      ? content
      : [];
  });
}

/** The DTOs that the fields name for the join rows. Where no field says which, all of the entity's hold. */
function joinRowSerializers(
  planner: Planner,
  table: Table,
  contents: readonly RelationContent[],
): RowSerializers {
  const chosen = contents.map(({ relationQuery }) => relationQuery.serializers![0]);
  const named = chosen.flatMap(({ dtos, isImplied }) => (isImplied ? [] : dtos));
  if (named.length > 0) return { dtos: [...new Set(named)], isImplied: false };
  const dtos = dtosWithRowRules(table).map((dto) => planner.boundDto({ dto, table }));
  return chosen[0] ?? { dtos, isImplied: false };
}

/** A toggle's relation, with the rules that its DTO and its entities have for it. */
export interface PlannedToggle {
  /** A field of references through a junction table or a join entity. It has the scopes of the join rows. */
  readonly field: Field;
  /** The targets that a key may name, and those of them that may be newly linked. */
  readonly visibleTargets: readonly Scope[];
  readonly linkableTargets: readonly Scope[];
  /** The DTO that the row's own DTO owns the join rows by, whose server values and hooks then apply. */
  readonly joinRowDto?: BoundDto;
}

import { resolvePropertyPath } from '../../../db/schema/property-path.js';
import type { Table } from '../../../db/schema/table.js';
import type { Scope } from '../../../decorators/context.js';
import type { RelationOptions } from '../../../decorators/field-options.js';
import { allSerializers } from '../../../decorators/registry.js';
import { SerializerConfigError } from '../../../errors.js';
import { readAccess } from '../../../plan/access/field-access.js';
import { withPolicyScope } from '../../../plan/access/policy.js';
import { isBoundTo } from '../../../plan/compile/content/relation-query.js';
import { columnContent } from '../../../plan/compile/content/value.js';
import { serializerOf } from '../../../plan/compile/inheritance.js';
import type { BoundDto, RelationQuery, ValueContent } from '../../../plan/model/plan.js';
import type { Operation } from '../../../plan/operation.js';
import { memoField } from '../../../values/memo.js';
import { cached, listOf } from '../../../values/objects.js';
import {
  isSearchable,
  isSortable,
  planQueryPath,
  type QueryPath,
  type QueryUse,
} from './field-path.js';
import { type FieldWay, longestWays } from './field-ways.js';
import { readingContexts, visiblePath } from './visible-path.js';

type SerializerOption = RelationOptions['serializer'];

const planned = memoField<Map<SerializerOption, Map<string, QueryPath>>>();

/**
 * Resolves a path that the programmer chose, for a named filter or a default ordering: through the
 * DTO's fields if it has them, and else through the entity's properties. It is for no user in particular.
 */
export function planChosenPath(
  root: BoundDto,
  action: string,
  path: string,
  use: QueryUse,
  serializer?: SerializerOption,
): QueryPath {
  const bySerializer = planned(root, () => new Map<SerializerOption, Map<string, QueryPath>>());
  const paths = cached(bySerializer, serializer, () => new Map<string, QueryPath>());
  return cached(paths, `${use} ${action} ${path}`, () => {
    try {
      return planQueryPath(root, action, path, use);
    } catch (error) {
      const found = error instanceof SerializerConfigError && entityPath(root, path, serializer);
      if (!found || (use === 'ordering' && !canSortBy(found))) throw error;
      if (use === 'search' && !isSearchable(found.end as ValueContent))
        throw new SerializerConfigError(
          root.dto.name,
          `\`search\` names "${path}", which is not stored as the text it shows`,
          'Take it off the list',
        );
      return found;
    }
  });
}

/**
 * A chosen path as one user may follow it, with the scopes of the fields that this user sees. There
 * is none if the DTO has fields for a part of it, and shows the user none of them.
 */
export function visibleChosenPath(
  operation: Operation,
  path: string,
  use: QueryUse,
  serializer?: SerializerOption,
): QueryPath | undefined {
  const { boundDto, context } = operation;
  const chosen = planChosenPath(boundDto, context.action, path, use, serializer);
  const own = chosen.isOfEntity ? undefined : visiblePath(operation, path, use);
  if (own) return own;
  // A second field over the same relation or column may show what the named one hides.
  const whole = chosen.isOfEntity ? chosen : entityPath(boundDto, path, serializer);
  if (!whole || whole.end.column !== chosen.end.column || chosen.end.kind !== 'value')
    return undefined;
  const { relations } = resolvePropertyPath(boundDto.table!, path.split('.'));
  for (const under of readingContexts(context)) {
    const way = longestWays(boundDto, under.action, relations, whole.end.column!).find(
      ({ fields }) =>
        fields.every((field) => readAccess(field, under) === true && !field.transformOutput),
    );
    if (way)
      return {
        ...whole,
        isOnlyRetrieved: under !== context,
        relationQueries: queriesAlong(whole.relationQueries, way),
      };
  }
  return undefined;
}

/** A chosen path whether or not the user sees it. Where no field of theirs says whose scopes hold, all do. */
export function scopedChosenPath(operation: Operation, path: string, use: QueryUse): QueryPath {
  const visible = visibleChosenPath(operation, path, use);
  if (visible) return visible;
  const chosen = planChosenPath(operation.boundDto, operation.context.action, path, use);
  const whole = entityPath(operation.boundDto, path, undefined);
  return whole && chosen.end.kind === 'value' && whole.end.column === chosen.end.column
    ? whole
    : chosen;
}

function canSortBy({ relationQueries, end }: QueryPath): boolean {
  const isList = relationQueries.some(({ joins }) => joins.some(({ many }) => many));
  return !isList && end.kind === 'value' && isSortable(end);
}

/** A path through the entity's properties, with one query for each relation. */
function entityPath(
  root: BoundDto,
  path: string,
  serializer: SerializerOption,
): QueryPath | undefined {
  if (!root.table) return undefined;
  const { relations, table, rest, column } = resolvePropertyPath(root.table, path.split('.'));
  // A relation stands for its key, and a path may not go on into a JSON column.
  const end = rest.length === 0 && table.primary.length === 1 ? table.primary[0] : column;
  if (!end || (column && column.property !== rest.join('.'))) return undefined;
  let from = root.table;
  const relationQueries = relations.map((relation): RelationQuery => {
    const joins = from.joinsOf(relation);
    from = joins[joins.length - 1].to;
    return {
      joins,
      scopes: joins.map(({ to }) => withPolicyScope(to, scopesOn(to, serializer))),
      order: [],
    };
  });
  return {
    fields: [],
    isOfEntity: true,
    relationQueries,
    end: columnContent(`${root.dto.name}.${path}`, end),
  };
}

/** The queries of a path, with a field's own wherever that field shows all rows of its relations. */
function queriesAlong(ofEntity: readonly RelationQuery[], { steps }: FieldWay): RelationQuery[] {
  let at = 0;
  const shown = steps.flatMap(({ relationQuery, relations }) => {
    const own = ofEntity.slice(at, (at += relations.length));
    return relationQuery.filter || relationQuery.limit !== undefined ? own : relationQuery;
  });
  return [...shown, ...ofEntity.slice(at)];
}

/** The scopes of the DTOs that are named for a table. With none named, all of its DTOs' hold. */
function scopesOn(table: Table, serializer: SerializerOption): Scope[] {
  if (serializer === 'unscoped') return [];
  const named = listOf(serializer?.()).filter((dto) => isBoundTo(dto, table));
  const dtos =
    named.length > 0 ? named : [...allSerializers()].filter((dto) => isBoundTo(dto, table));
  return dtos.flatMap((dto) => serializerOf(dto, table)?.scope || []);
}

import type { Scope } from '../decorators/context.js';
import type { RelationOptions } from '../decorators/options.js';
import { allSerializers, serializerOf } from '../decorators/registry.js';
import { SerializerConfigError } from '../errors.js';
import type { RelationMetadata } from '../orm/schema/metadata.js';
import { resolvePropertyPath } from '../orm/schema/property-path.js';
import type { Table } from '../orm/schema/table.js';
import { withPolicyScope } from '../plan/access/policy.js';
import { isBoundTo } from '../plan/compile/content/relation-query.js';
import { columnContent } from '../plan/compile/content/value.js';
import { strictSerializerOf } from '../plan/compile/strict/inheritance.js';
import {
  nestedDtoOf,
  targetTableOf,
  type BoundDto,
  type RelationContent,
  type RelationQuery,
} from '../plan/model/plan.js';
import { cached, listOf } from '../values/objects.js';
import { isSortable, planQueryPath, type QueryPath, type QueryUse } from './field-path.js';

type SerializerOption = RelationOptions['serializer'];

const planned = new WeakMap<BoundDto, Map<SerializerOption, Map<string, QueryPath>>>();

/**
 * Resolves a path that the programmer chose, for a named filter or a default ordering: through the
 * DTO's fields if it has them, and else through the entity's properties.
 */
export function planChosenPath(
  root: BoundDto,
  action: string,
  path: string,
  use: QueryUse,
  serializer?: SerializerOption,
): QueryPath {
  const bySerializer = cached(
    planned,
    root,
    () => new Map<SerializerOption, Map<string, QueryPath>>(),
  );
  const paths = cached(bySerializer, serializer, () => new Map<string, QueryPath>());
  return cached(paths, `${use} ${action} ${path}`, () => {
    try {
      return planQueryPath(root, action, path, use);
    } catch (error) {
      const found =
        error instanceof SerializerConfigError && planEntityPath(root, action, path, serializer);
      if (!found || (use === 'ordering' && !canSortBy(found))) throw error;
      return found;
    }
  });
}

function canSortBy({ relationQueries, end }: QueryPath): boolean {
  const isList = relationQueries.some(({ joins }) => joins.some(({ many }) => many));
  return !isList && end.kind === 'value' && isSortable(end);
}

function planEntityPath(
  root: BoundDto,
  action: string,
  path: string,
  serializer: SerializerOption,
): QueryPath | undefined {
  if (!root.table) return undefined;
  const { relations, table, rest, column } = resolvePropertyPath(root.table, path.split('.'));
  // A relation stands for its key, and a path may not go on into a JSON column.
  const end = rest.length === 0 && table.primary.length === 1 ? table.primary[0] : column;
  if (!end || (column && column.property !== rest.join('.'))) return undefined;

  const relationQueries: RelationQuery[] = [];
  let boundDto: BoundDto | undefined = root;
  let from = root.table;
  for (let at = 0; at < relations.length;) {
    const shown: RelationContent | undefined =
      boundDto && fieldShowing(boundDto, action, relations.slice(at));
    const joins = from.joinsOf(relations[at]);
    const relationQuery = shown?.relationQuery ?? {
      joins,
      scopes: joins.map(({ to }) => withPolicyScope(to, scopesOn(to, serializer))),
      order: [],
    };
    relationQueries.push(relationQuery);
    at += shown?.relations.length ?? 1;
    from = targetTableOf(relationQuery);
    boundDto = shown && nestedDtoOf(shown);
  }
  return {
    fields: [],
    isOfEntity: true,
    relationQueries,
    end: columnContent(`${root.dto.name}.${path}`, end),
  };
}

/** A field that shows all rows of the first of some relations, and so says which scopes hold there. */
function fieldShowing(
  boundDto: BoundDto,
  action: string,
  relations: readonly RelationMetadata[],
): RelationContent | undefined {
  return boundDto
    .plan([action])
    .fields.flatMap(({ content }) => (content.kind === 'relation' ? content : []))
    .find(
      (content) =>
        !content.relationQuery.filter &&
        content.relationQuery.limit === undefined &&
        content.relations.every((relation, index) => relation === relations[index]),
    );
}

/** The scopes of the DTOs that are named for a table. With none named, all of its DTOs' hold. */
function scopesOn(table: Table, serializer: SerializerOption): Scope[] {
  if (serializer === 'unscoped') return [];
  const named = listOf(serializer?.()).filter((dto) => isBoundTo(dto, table));
  const scopes =
    named.length > 0
      ? named.map((dto) => strictSerializerOf(dto, table)?.scope)
      : [...allSerializers()].map((dto) => isBoundTo(dto, table) && serializerOf(dto)?.scope);
  return scopes.flatMap((scope) => scope || []);
}

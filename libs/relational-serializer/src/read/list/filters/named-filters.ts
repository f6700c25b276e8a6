import type { FieldType, RelationOptions } from '../../../decorators/field-options.js';
import { oneOf, SerializerConfigError } from '../../../errors.js';
import { assertOptions } from '../../../plan/compile/check-options.js';
import { isCallable } from '../../../plan/compile/option-types.js';
import type { BoundDto } from '../../../plan/model/plan.js';
import { flatMap, isObject, listOf } from '../../../values/objects.js';
import { SCALAR_TYPES } from '../../../values/types/scalars.js';
import type { ValueType } from '../../../values/value-type.js';
import type { ListOptions, NamedFilter, NamedFilters } from '../list-options.js';
import { planChosenPath } from '../paths/chosen-path.js';
import type { QueryPath } from '../paths/field-path.js';
import { assertNotMasked } from '../paths/visible-path.js';
import { type Operator, operatorsOf } from './operators.js';

type WhereFilter = Extract<NamedFilter, { type: unknown }>;

/** A named filter, resolved against a DTO. */
export type PlannedFilter =
  | {
      readonly kind: 'path';
      readonly name: string;
      /** The path for no user in particular. A request takes `visibleChosenPath`. */
      readonly path: QueryPath;
      readonly serializer?: RelationOptions['serializer'];
      readonly op?: Operator;
    }
  | {
      readonly kind: 'where';
      readonly type: ValueType;
      readonly many: boolean;
      readonly where: WhereFilter['where'];
    };

/** The named filters of a list, each with its name. */
export function namedFiltersOf({ filters }: ListOptions): [string, NamedFilter][] {
  const maps = listOf<unknown>(filters).filter(isObject) as NamedFilters[];
  return flatMap(maps, (map) => Object.entries(map));
}

/** Resolves a named filter, and refuses one that cannot work. */
export function planNamedFilter(
  boundDto: BoundDto,
  action: string,
  name: string,
  given: NamedFilter,
): PlannedFilter {
  const culprit = `The filter "${name}" of ${boundDto.dto.name}`;
  const filter = typeof given === 'string' ? { path: given } : given;
  if (typeof (filter as Partial<WhereFilter> | undefined)?.where === 'function')
    return planWhereFilter(filter as WhereFilter, culprit);
  if (typeof filter !== 'object' || !filter || !('path' in filter)) {
    const remedy = 'Give a path, { path, op } or { type, where }';
    throw new SerializerConfigError(culprit, 'it says nothing to filter by', remedy);
  }
  assertOptions(filter, ['path', 'op', 'serializer'], culprit);
  const { op, serializer } = filter;
  if (typeof filter.path !== 'string')
    throw new SerializerConfigError(
      culprit,
      '`path` is not a string',
      "Write it like 'author.name'",
    );
  if (serializer && serializer !== 'unscoped' && !isCallable(serializer))
    throw new SerializerConfigError(
      culprit,
      '`serializer` is not a function',
      "Write it like () => Dto, or 'unscoped'",
    );
  const path = planChosenPath(boundDto, action, filter.path, 'filters', serializer);
  if (!path.isOfEntity) assertNotMasked(boundDto, action, filter.path, 'filters');
  const operators = operatorsOf(path);
  if (op !== undefined && !operators.includes(op)) {
    const cause = `"${op}" is no operator for "${filter.path}"`;
    throw new SerializerConfigError(culprit, cause, oneOf(operators));
  }
  return { kind: 'path', name: filter.path, path, op, serializer };
}

function planWhereFilter(filter: WhereFilter, culprit: string): PlannedFilter {
  assertOptions(filter, ['type', 'where'], culprit);
  const many = Array.isArray(filter.type);
  const type = SCALAR_TYPES.get(many ? (filter.type as readonly FieldType[])[0] : filter.type);
  if (type)
    return { kind: 'where', type, many, where: (value, context) => filter.where(value, context) };
  const names = [...SCALAR_TYPES.keys()].map((key) =>
    typeof key === 'function' ? key.name : `'${String(key)}'`,
  );
  const remedy = `${oneOf(names)}, or a list of one`;
  throw new SerializerConfigError(culprit, 'its `type` is not a type', remedy);
}

import type { Type } from '@nestjs/common';
import { oneOf } from '../../../errors.js';
import type { ResolvedPath } from '../../../db/schema/property-path.js';
import type { Table } from '../../../db/schema/table.js';
import { listOf } from '../../../values/objects.js';
import {
  urlValues,
  type BoundDto,
  type Content,
  type Link,
  type LookupPart,
  type RelationQuery,
  type UrlTemplate,
  type ValueContent,
} from '../../model/plan.js';
import {
  configError,
  refuseOptions,
  type FieldBeingPlanned,
  type PlannedContent,
} from '../field-being-planned.js';
import { serializerOf } from '../inheritance.js';
import { declaredType } from './field-type.js';
import { assertCreatable, namedLookupOf, planBaseLink, planNestedLookup, styleOf } from './link.js';
import { isBoundTo, planRelationQuery } from './relation-query.js';
import { planUrl } from './url.js';
import {
  columnContent,
  isServerOwned,
  needsValueOnInsert,
  planValue,
  whyNeverWritable,
} from './value.js';

/** How a relation's rows are shown, and so how a client names them. */
interface Presentation {
  readonly item: Content;
  readonly expanded?: Content;
  readonly boundDto?: BoundDto;
  readonly url?: UrlTemplate;
  readonly lookup: () => readonly LookupPart[];
}

/** Plans a field whose source is a relation, or a chain of them. */
export function planRelation(
  planning: FieldBeingPlanned,
  to: ResolvedPath,
  keyColumn?: string,
): PlannedContent {
  const { joins, relations, table: target } = to;
  const { item, expanded, ...presentation } = present(planning, target, keyColumn);
  const relationQuery = planRelationQuery(planning, joins, presentation.boundDto?.dto);
  const content = {
    kind: 'relation',
    relationQuery,
    relations,
    many: isMany(planning, relationQuery),
    item,
    expanded,
  } as const;
  // Nothing names a row of a view that has no key, so no client can refer to one.
  const isNameless =
    target.primary.length === 0 && item.kind === 'group' && !planning.options.lookup;
  const style = isNameless ? undefined : styleOf(joins);
  if (!style || relationQuery.limit !== undefined) {
    if (planning.options.owned)
      throw configError(planning, 'this field cannot be written', 'Remove `owned`');
    const neverWritable = style
      ? 'it shows only some of its rows'
      : 'its path has no one meaning to write';
    return { content, neverWritable, isFixed: true, required: false, nullable: !content.many };
  }
  const link = planLink(planning, relationQuery, planBaseLink(planning, joins, style), {
    item,
    ...presentation,
  });
  if (style !== 'pointer') {
    const writes = relationQuery.filter ? [] : [relations[0]];
    return { content: { ...content, link }, required: false, nullable: !content.many, writes };
  }
  const [{ from, fromColumns }] = joins;
  const locks = fromColumns.map((column) => whyNeverWritable(column, planning.isNew));
  return {
    content: { ...content, link },
    // An owned row can still be edited when the key that points at it is fixed.
    neverWritable: link.kind === 'reference' && locks.every(Boolean) ? locks[0] : undefined,
    isFixed: !fromColumns.every(isServerOwned),
    required: fromColumns.some((column) => needsValueOnInsert(from, column)),
    nullable: fromColumns.some(({ metadata }) => metadata.isNullable),
    writes: fromColumns.length === 1 ? fromColumns : [relations[0]],
  };
}

/** Plans a `@Field` whose source is a value of a related row, as in `profile.phone`. */
export function planRelatedValue(planning: FieldBeingPlanned, to: ResolvedPath): PlannedContent {
  const relationQuery = planRelationQuery(planning, to.joins);
  const many = isMany(planning, relationQuery);
  const declared = declaredType(planning);
  const leaf = planValue(
    planning,
    to,
    many && declared?.kind === 'list' ? declared.item : declared,
  );
  // Past anything but a one-to-one the row is shared, or is one of several.
  const exclusive =
    to.relations.every(({ isOneToOne }) => isOneToOne) &&
    !planning.options.withDeleted &&
    leaf.content.column;
  const link = exclusive ? ({ kind: 'inline', value: leaf.content } as const) : undefined;
  return {
    content: {
      kind: 'relation',
      relationQuery,
      relations: to.relations,
      many,
      item: leaf.content,
      link,
    },
    neverWritable: link ? leaf.neverWritable : 'it belongs to a row that is not this one’s alone',
    isFixed: leaf.isFixed,
    required: false,
    nullable: link ? leaf.nullable : !many,
  };
}

function isMany(planning: FieldBeingPlanned, { joins }: RelationQuery): boolean {
  const many = joins.some((join) => join.many);
  if (!many) refuseOptions(planning, ['limit', 'single', 'orderBy'], 'the relation is to one row');
  return many && !planning.options.single;
}

function present(planning: FieldBeingPlanned, target: Table, keyColumn?: string): Presentation {
  const { marker } = planning.declaration;
  const byValue = (value: ValueContent): Presentation => ({
    item: value,
    lookup: () => namedLookupOf(planning, [value]),
  });
  switch (marker.decorator) {
    case 'Nested':
      return presentNested(planning, target, marker.dto());
    case 'Hyperlinked': {
      const url = planUrl(planning, marker.pattern, target);
      return {
        item: { kind: 'url', template: url },
        url,
        lookup: () => namedLookupOf(planning, urlValues(url)),
      };
    }
    case 'SlugRelated':
      return byValue(keyValue(planning, target, marker.column));
    default:
      if (keyColumn || target.primary.length === 1) {
        return byValue(keyValue(planning, target, keyColumn ?? target.primary[0].property));
      }
      throw configError(planning, `${target.label} has a composite key`, 'Use @Nested with `pick`');
  }
}

function keyValue(planning: FieldBeingPlanned, target: Table, property: string): ValueContent {
  const column = target.column(property);
  if (column) return columnContent(planning.declaration.culprit, column, declaredType(planning));
  const columns = target.properties().filter((name) => target.column(name));
  throw configError(planning, `${target.label} has no column "${property}"`, oneOf(columns));
}

function presentNested(planning: FieldBeingPlanned, target: Table, dto: Type): Presentation {
  if (serializerOf(dto)?.entity && !isBoundTo(dto, target)) {
    const remedy = `Nest a DTO that has @Serializer(() => ${target.label})`;
    throw configError(planning, `${dto.name} is not a DTO of ${target.label}`, remedy);
  }
  const boundDto = planning.nest({ dto, table: target });
  const group = { kind: 'group', boundDto } as const;
  const lookup = (): LookupPart[] => planNestedLookup(planning, target, boundDto);
  if (!planning.options.pkOnly) return { item: group, boundDto, lookup };
  const [key, ...others] = lookup();
  if (others.length > 0 || key.joins.length > 0) {
    throw configError(planning, '`pkOnly` needs a key of one column', 'Use `pick` instead');
  }
  return { item: key.value, expanded: group, boundDto, lookup };
}

function planLink(
  planning: FieldBeingPlanned,
  { joins }: RelationQuery,
  base: Pick<Extract<Link, { style: unknown }>, 'style' | 'onOmit'>,
  { item, boundDto, url, ...presentation }: Presentation,
): Link {
  const { owned, scope, create, reassign, resolve } = planning.options;
  if (!owned) {
    const lookup = presentation.lookup();
    if (lookup.length === 0)
      throw configError(planning, 'nothing in it names a row', 'Add a column to it');
    if (create) assertCreatable(planning, joins[joins.length - 1].to, lookup);
    return { ...base, kind: 'reference', lookup, url, scope, create, reassign, resolve };
  }
  refuseOptions(
    planning,
    ['scope', 'create', 'reassign', 'resolve'],
    'owned rows are not references',
  );
  if (boundDto) {
    const { lookup } = planning.options;
    return { ...base, kind: 'owned', boundDto, lookup: lookup ? listOf(lookup) : undefined };
  }
  if (item.kind === 'value' && !item.column?.generated)
    return { ...base, kind: 'owned', slug: item };
  throw configError(
    planning,
    'rows cannot be made from this value',
    'Use `owned` on @Nested or @SlugRelated',
  );
}

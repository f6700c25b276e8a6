import type { Type } from '@nestjs/common';
import { serializerOf } from '../../../decorators/registry.js';
import { oneOf } from '../../../errors.js';
import type { Destination } from '../../../orm/schema/property-path.js';
import type { Table } from '../../../orm/schema/table.js';
import { listOf } from '../../../values/objects.js';
import type {
  Blueprint,
  Content,
  Link,
  LookupPart,
  Reach,
  ValueContent,
} from '../../model/plan.js';
import { mistake, refuseOptions, type Planned, type Site } from '../field-being-planned.js';
import { assertCreatable, lookupOf, planBaseLink, planNestedLookup, styleOf } from './link.js';
import { isBoundTo, planReach } from './relation-query.js';
import { planUrl, urlValues, type UrlTemplate } from './url.js';
import { columnContent, declaredType, isDemanded, lockOf, planValue } from './value.js';

/** How a relation's rows are shown, and so how a client names them. */
interface Presentation {
  readonly item: Content;
  readonly expanded?: Content;
  readonly blueprint?: Blueprint;
  readonly url?: UrlTemplate;
  readonly lookup: () => readonly LookupPart[];
}

/** Plans a field whose source is a relation, or a chain of them. */
export function planRelation(site: Site, to: Destination, keyColumn?: string): Planned {
  const { hops, relations, table: target } = to;
  const { item, expanded, ...presentation } = present(site, target, keyColumn);
  const reach = planReach(site, hops, presentation.blueprint?.dto);
  const content = {
    kind: 'relation',
    reach,
    relations,
    many: isMany(site, reach),
    item,
    expanded,
  } as const;
  const style = styleOf(hops);
  if (!style || reach.limit !== undefined) {
    if (site.options.owned) throw mistake(site, 'this field cannot be written', 'Remove `owned`');
    const locked = style
      ? 'it shows only some of its rows'
      : 'its path has no one meaning to write';
    return { content, locked, required: false, nullable: !content.many };
  }
  const link = planLink(site, reach, planBaseLink(site, hops, style), { item, ...presentation });
  if (style !== 'pointer') {
    const writes = reach.filter ? [] : [relations[0]];
    return { content: { ...content, link }, required: false, nullable: !content.many, writes };
  }
  const [{ from, fromColumns }] = hops;
  const locks = fromColumns.map((column) => lockOf(column, site.isNew));
  return {
    content: { ...content, link },
    // An owned row can still be edited when the key that points at it is fixed.
    locked: link.kind === 'reference' && locks.every(Boolean) ? locks[0] : undefined,
    required: fromColumns.some((column) => isDemanded(from, column)),
    nullable: fromColumns.some(({ metadata }) => metadata.isNullable),
    writes: fromColumns.length === 1 ? fromColumns : [relations[0]],
  };
}

/** Plans a `@Field` whose source is a value of a related row, as in `profile.phone`. */
export function planRelatedValue(site: Site, to: Destination): Planned {
  const reach = planReach(site, to.hops);
  const many = isMany(site, reach);
  const declared = declaredType(site);
  const leaf = planValue(site, to, many && declared?.kind === 'list' ? declared.item : declared);
  // Past anything but a one-to-one the row is shared, or is one of several.
  const exclusive = to.relations.every(({ isOneToOne }) => isOneToOne) && leaf.content.column;
  const link = exclusive ? ({ kind: 'inline', value: leaf.content } as const) : undefined;
  return {
    content: { kind: 'relation', reach, relations: to.relations, many, item: leaf.content, link },
    locked: link ? leaf.locked : 'it belongs to a row that is not this one’s alone',
    required: false,
    nullable: link ? leaf.nullable : !many,
  };
}

function isMany(site: Site, { hops }: Reach): boolean {
  const many = hops.some((hop) => hop.many);
  if (!many) refuseOptions(site, ['limit', 'single', 'orderBy'], 'the relation is to one row');
  return many && !site.options.single;
}

function present(site: Site, target: Table, keyColumn?: string): Presentation {
  const { marker } = site.declaration;
  const byValue = (value: ValueContent): Presentation => ({
    item: value,
    lookup: () => lookupOf([value]),
  });
  switch (marker.decorator) {
    case 'Nested':
      return presentNested(site, target, marker.dto());
    case 'Hyperlinked': {
      const url = planUrl(site, marker.pattern, target);
      return { item: { kind: 'url', template: url }, url, lookup: () => lookupOf(urlValues(url)) };
    }
    case 'SlugRelated':
      return byValue(keyValue(site, target, marker.column));
    default:
      if (keyColumn || target.primary.length === 1) {
        return byValue(keyValue(site, target, keyColumn ?? target.primary[0].property));
      }
      throw mistake(site, `${target.label} has a composite key`, 'Use @Nested with `pick`');
  }
}

function keyValue(site: Site, target: Table, property: string): ValueContent {
  const column = target.column(property);
  if (column) return columnContent(site.declaration.culprit, column, declaredType(site));
  const columns = target.properties().filter((name) => target.column(name));
  throw mistake(site, `${target.label} has no column "${property}"`, oneOf(columns));
}

function presentNested(site: Site, target: Table, dto: Type): Presentation {
  if (serializerOf(dto)?.entity && !isBoundTo(dto, target)) {
    const remedy = `Nest a DTO that has @Serializer(() => ${target.label})`;
    throw mistake(site, `${dto.name} is not a DTO of ${target.label}`, remedy);
  }
  const blueprint = site.nest({ dto, table: target });
  const group = { kind: 'group', blueprint } as const;
  const lookup = (): LookupPart[] => planNestedLookup(site, target, blueprint);
  if (!site.options.pkOnly) return { item: group, blueprint, lookup };
  const [key, ...others] = lookup();
  if (others.length > 0 || key.hops.length > 0) {
    throw mistake(site, '`pkOnly` needs a key of one column', 'Use `pick` instead');
  }
  return { item: key.value, expanded: group, blueprint, lookup };
}

function planLink(
  site: Site,
  { hops }: Reach,
  base: Pick<Extract<Link, { style: unknown }>, 'style' | 'onOmit'>,
  { item, blueprint, url, ...presentation }: Presentation,
): Link {
  const { owned, scope, create, reassign, resolve } = site.options;
  if (!owned) {
    const lookup = presentation.lookup();
    if (lookup.length === 0) throw mistake(site, 'nothing in it names a row', 'Add a column to it');
    if (create) assertCreatable(site, hops[hops.length - 1].to, lookup);
    return { ...base, kind: 'reference', lookup, url, scope, create, reassign, resolve };
  }
  refuseOptions(site, ['scope', 'create', 'reassign', 'resolve'], 'owned rows are not references');
  if (blueprint) {
    const { lookup } = site.options;
    return { ...base, kind: 'owned', blueprint, lookup: lookup ? listOf(lookup) : undefined };
  }
  if (item.kind === 'value' && !item.column?.generated)
    return { ...base, kind: 'owned', slug: item };
  throw mistake(
    site,
    'rows cannot be made from this value',
    'Use `owned` on @Nested or @SlugRelated',
  );
}

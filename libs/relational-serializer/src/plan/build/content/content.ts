import type { Type } from '@nestjs/common';
import type { UploadOptions } from '../../../decorators/options.js';
import { serializerOf } from '../../../decorators/registry.js';
import { oneOf } from '../../../errors.js';
import { follow, type Destination } from '../../../orm/schema/property-path.js';
import type { Table } from '../../../orm/schema/table.js';
import type { Blueprint, ComputedContent, ValueContent } from '../../model/plan.js';
import { mistake, refuseOptions, type Planned, type Site } from '../field-being-planned.js';
import { planAggregate } from './aggregate.js';
import { planRelatedValue, planRelation } from './relation.js';
import { planUrl } from './url.js';
import { declaredType, planProperty, planValue } from './value.js';

const DERIVED = 'it is derived';
const FOR_RELATIONS = [
  ...['filter', 'serializer', 'orderBy', 'limit', 'single'],
  ...['scope', 'create', 'reassign', 'resolve', 'lookup', 'pkOnly'],
] as (keyof Site['options'])[];

/** Works out what a field holds, from its decorator and from where its source leads. */
export function planContent(site: Site): Planned {
  const { marker } = site.declaration;
  switch (marker.decorator) {
    case 'Field':
      return planField(site);
    case 'Upload':
      return planUpload(site);
    case 'Nested':
      return planNested(site, marker.dto());
    case 'Computed': {
      const compute = marker.compute as ComputedContent['compute'];
      const type = declaredType(site) ?? { kind: 'json' };
      const content = { kind: 'computed', compute, batch: !!site.options.batch, type } as const;
      return { content, locked: DERIVED };
    }
    case 'Aggregate': {
      const content = planAggregate(site, tableOf(site), marker.fn, marker.path);
      return { content, locked: DERIVED, nullable: ['avg', 'min', 'max'].includes(marker.fn) };
    }
    case 'Hyperlinked':
      if (site.path.length > 0 && (site.path.join() !== 'url' || tableOf(site).relation('url')))
        break;
      return {
        content: { kind: 'url', template: planUrl(site, marker.pattern, tableOf(site)) },
        locked: DERIVED,
      };
  }
  return planRelation(site, relationAt(site));
}

function tableOf(site: Site): Table {
  if (site.table) return site.table;
  const cause = `@${site.declaration.marker.decorator} needs an entity`;
  throw mistake(site, cause, 'Name one, as in @Serializer(() => Entity)');
}

function relationAt(site: Site): Destination {
  const to = follow(tableOf(site), site.path);
  if (to.relations.length > 0 && to.rest.length === 0) return to;
  const relations = to.table.metadata.relations.map(({ propertyPath }) => propertyPath);
  throw mistake(site, `${to.table.label} has no relation "${to.rest.join('.')}"`, oneOf(relations));
}

function planField(site: Site): Planned {
  const { table, path } = site;
  if (!table) return planOwnValue(site);
  const to = follow(table, path);
  if (to.rest.length === 0 || to.table.embedded(to.rest.join('.'))) {
    const remedy = 'Use @Nested, or for a relation @SlugRelated or @PrimaryKeyRelated';
    throw mistake(site, `"${path.join('.')}" is an object, not a value`, remedy);
  }
  if (to.relations.length > 0) return planRelatedValue(site, to);
  // A foreign key is a reference: written as a plain number it would get past every scope.
  const relation = to.column?.metadata.relationMetadata;
  if (relation?.joinColumns.length !== 1) return planOwnValue(site, to);
  const destination = follow(table, relation.propertyPath.split('.'));
  return planRelation(site, destination, destination.hops[0].toColumns[0].property);
}

function planOwnValue(site: Site, to?: Destination): Planned & { content: ValueContent } {
  refuseOptions(site, FOR_RELATIONS, 'the field is not a relation');
  return to ? planValue(site, to) : planProperty(site, undefined, site.path, declaredType(site));
}

function planUpload(site: Site): Planned {
  const upload = site.options as UploadOptions<unknown>;
  if (typeof upload.store !== 'function' || !(upload.maxBytes > 0)) {
    throw mistake(site, '@Upload lacks `store` or `maxBytes`', 'Give both');
  }
  const to = follow(tableOf(site), site.path);
  if (to.relations.length > 0) {
    throw mistake(site, 'its source is a related row', 'Put @Upload in that row’s own DTO');
  }
  const planned = planValue(site, to);
  return { ...planned, content: { ...planned.content, upload } };
}

function planNested(site: Site, dto: Type): Planned {
  if (typeof dto !== 'function') {
    throw mistake(site, 'its DTO is undefined', 'Check the import, which may be circular');
  }
  const { table, path } = site;
  if (!table && serializerOf(dto)?.entity) {
    const planned = planDocument(site, undefined, site.nest({ dto, table: site.tableOf(dto) }));
    return {
      ...planned,
      locked: 'its rows are stored, and this DTO has no entity',
      nullable: true,
    };
  }
  const to = table && follow(table, path);
  const isGroup = path.length === 0 || table?.embedded(path.join('.'));
  const isData = !to || to.column || (site.declaration.writeOnly && !serializerOf(dto)?.entity);
  if (!isGroup && (to?.relations.length || !isData)) return planRelation(site, relationAt(site));

  const { scope, beforeSave, afterSave } = serializerOf(dto) ?? {};
  if (scope || beforeSave || afterSave) {
    const cause = `${dto.name} has a scope or a save hook, but here it is not a row of its own`;
    throw mistake(site, cause, 'Nest it through a relation, or nest a DTO with neither');
  }
  if (isGroup) {
    refuseOptions(site, FOR_RELATIONS, 'the field is not a relation');
    const blueprint = site.nest({ dto, table, prefix: path });
    return { content: { kind: 'group', blueprint }, required: false, nullable: false };
  }
  if (to?.column && to.column.type.kind !== 'json') {
    throw mistake(site, `"${path.join('.')}" is not a JSON column`, 'Use @Field');
  }
  return planDocument(site, to, site.nest({ dto }));
}

function planDocument(site: Site, to: Destination | undefined, blueprint: Blueprint): Planned {
  const planned = planOwnValue(site, to);
  const many = declaredType(site)?.kind === 'list';
  return { ...planned, content: { kind: 'document', blueprint, value: planned.content, many } };
}

import type { Type } from '@nestjs/common';
import { EntitySchema } from 'typeorm';
import type { Scope } from '../../../decorators/context.js';
import { allSerializers, serializerOf } from '../../../decorators/registry.js';
import { oneOf, SerializerConfigError } from '../../../errors.js';
import { follow } from '../../../orm/schema/property-path.js';
import type { Hop, Table } from '../../../orm/schema/table.js';
import type { OrderTerm } from '../../../orm/sql/order-by.js';
import { isBag, listOf } from '../../../values/objects.js';
import type { Needs, Reach } from '../../model/plan.js';
import { mistake, type Site } from '../field-being-planned.js';

/** Whether a DTO is bound to a table's entity, or to a class that the entity extends. */
export function isBoundTo(dto: Type, { metadata }: Table): boolean {
  const entity = serializerOf(dto)?.entity?.();
  if (entity instanceof EntitySchema) return entity.options.name === metadata.name;
  return entity !== undefined && metadata.inheritanceTree.includes(entity as Type);
}

/** Plans which related rows a field is about. `shownBy` is the DTO that it nests. */
export function planReach(site: Site, hops: readonly Hop[], shownBy?: Type): Reach {
  const { filter, orderBy, limit, single } = site.options;
  if (limit !== undefined && !(Number.isInteger(limit) && limit > 0)) {
    throw mistake(site, `\`limit\` is ${limit}`, 'Give a whole number above zero');
  }
  return {
    hops,
    scopes: scopesOf(site, hops, shownBy),
    filter,
    order: orderBy ? orderTerms(site, hops, orderBy, []) : [],
    limit: single ? 1 : limit,
  };
}

function scopesOf(site: Site, hops: readonly Hop[], shownBy?: Type): Scope[][] {
  const { serializer } = site.options;
  const named = typeof serializer === 'function' ? listOf(serializer()) : [];
  const stray = named.find((dto) => !hops.some(({ to }) => dto && isBoundTo(dto, to)));
  if (stray || named.includes(undefined as never)) {
    const entities = hops.map(({ to }) => to).filter(({ metadata }) => !metadata.isJunction);
    const remedy = `Name a DTO of ${entities.map(({ label }) => label).join(' or ')}`;
    throw mistake(site, `its \`serializer\`, ${stray?.name}, is for another entity`, remedy);
  }
  return hops.map(({ to }, index) => {
    const dtos = named.filter((dto) => isBoundTo(dto, to));
    if (shownBy && index === hops.length - 1) dtos.push(shownBy);
    if (dtos.length === 0 && serializer !== 'unscoped') assertUnscoped(site, to);
    return dtos.flatMap((dto) => serializerOf(dto)?.scope ?? []);
  });
}

function assertUnscoped(site: Site, table: Table): void {
  const scoped = [...allSerializers()].find(
    (dto) => serializerOf(dto)?.scope && isBoundTo(dto, table),
  );
  if (!scoped) return;
  throw mistake(
    site,
    `it reaches ${table.label} rows, which ${scoped.name} limits with a scope`,
    `Add \`serializer: () => ${scoped.name}\` to apply that scope, or \`serializer: 'unscoped'\``,
  );
}

function orderTerms(
  site: Site,
  hops: readonly Hop[],
  order: object,
  prefix: string[],
): OrderTerm[] {
  return Object.entries(order).flatMap(([key, value]: [string, unknown]): OrderTerm[] => {
    const path = [...prefix, key];
    if (isBag(value)) return orderTerms(site, hops, value, path);
    const last = hops[hops.length - 1];
    const onTarget = follow(last.to, path);
    const onLink = !onTarget.column && hops.length > 1;
    const { column, hops: route } = onLink ? follow(last.from, path) : onTarget;
    if (!column || route.some(({ many }) => many)) {
      const cause = `\`orderBy\` names "${path.join('.')}", which is no column of ${last.to.label}`;
      throw mistake(site, cause, oneOf(last.to.properties()));
    }
    if (!/^(asc|desc|-?1)$/i.test(String(value))) {
      throw mistake(site, `\`orderBy\` has no direction for "${key}"`, "Use 'ASC' or 'DESC'");
    }
    return [{ hops: route, column, onLink, descending: /^(desc|-1)$/i.test(String(value)) }];
  });
}

/** Resolves the relation paths that callbacks say they read. */
export function planNeeds(
  table: Table | undefined,
  paths: readonly string[],
  culprit: string,
): Needs {
  if (!table) return [];
  return paths.map((path) => {
    const { relations, rest, table: reached } = follow(table, path.split('.'));
    if (rest.length === 0) return relations;
    throw new SerializerConfigError(
      culprit,
      `\`needs\` names "${path}", but ${reached.label} has no relation "${rest.join('.')}"`,
      oneOf(reached.metadata.relations.map(({ propertyPath }) => propertyPath)),
    );
  });
}

import type { Type } from '@nestjs/common';
import { EntitySchema } from 'typeorm';
import type { Scope } from '../../../decorators/context.js';
import { allSerializers, ownSerializerOf } from '../../../decorators/registry.js';
import { oneOf, SerializerConfigError } from '../../../errors.js';
import type { Column } from '../../../db/schema/column.js';
import { resolvePropertyPath } from '../../../db/schema/property-path.js';
import { includingDeleted, type Join, type Table } from '../../../db/schema/table.js';
import type { OrderTerm } from '../../../db/sql/order-by.js';
import { isObject, listOf } from '../../../values/objects.js';
import { withPolicyScope } from '../../access/policy.js';
import type { RelationQuery, RowSerializers } from '../../model/plan.js';
import { configError, type FieldBeingPlanned } from '../field-being-planned.js';
import { entityOf, serializerOf } from '../inheritance.js';

/** Whether a DTO is bound to a table's entity, or to a class that the entity extends. */
export function isBoundTo(dto: Type, { metadata }: Table): boolean {
  const entity = entityOf(dto);
  if (entity instanceof EntitySchema) return entity.options.name === metadata.name;
  return entity !== undefined && metadata.inheritanceTree.includes(entity as Type);
}

/** Plans which related rows a field is about. `shownBy` is the DTO that it nests. */
export function planRelationQuery(
  planning: FieldBeingPlanned,
  joins: readonly Join[],
  shownBy?: Type,
): RelationQuery {
  const { filter, orderBy, limit, single } = planning.options;
  if (limit !== undefined && !(Number.isInteger(limit) && limit > 0)) {
    throw configError(planning, `\`limit\` is ${limit}`, 'Give a whole number above zero');
  }
  const position = positionColumn(planning, joins);
  const byPosition = position
    ? [{ joins: [], column: position, onLink: joins.length > 1, descending: false }]
    : [];
  return {
    joins: planning.options.withDeleted ? withDeletedTargets(planning, joins) : joins,
    position,
    scopes: scopesOf(planning, joins, shownBy),
    serializers: joins.map(({ to }, index) =>
      serializersOf(planning, to, index === joins.length - 1 ? shownBy : undefined),
    ),
    filter,
    order: orderBy ? orderTerms(planning, joins, orderBy, []) : byPosition,
    limit: single ? 1 : limit,
  };
}

/** A soft-deleted row of a list on the way, such as a join row, is no link, and so still leads nowhere. */
function withDeletedTargets(planning: FieldBeingPlanned, joins: readonly Join[]): Join[] {
  const { owned, onOmit } = planning.options;
  if (owned || onOmit === 'delete') {
    const cause = 'with `withDeleted` it would edit or delete rows that are deleted already';
    throw configError(planning, cause, 'Show those through a second, read-only field');
  }
  const wider = joins.map((join, at) =>
    join.many && at < joins.length - 1 ? join : includingDeleted(join),
  );
  if (wider.some(({ withDeleted }) => withDeleted)) return wider;
  const cause = `\`withDeleted\` has no meaning, as ${joins[joins.length - 1].to.label} has no @DeleteDateColumn`;
  throw configError(planning, cause, 'Remove the option');
}

function positionColumn(
  planning: FieldBeingPlanned,
  [first, ...rest]: readonly Join[],
): Column | undefined {
  const { position, orderBy } = planning.options;
  if (position === undefined) return undefined;
  if (!first.many || first.to.metadata.isJunction || rest.length > 1 || rest[0]?.many) {
    throw configError(
      planning,
      '`position` needs a child or join entity to keep the order in',
      "Use it on a one-to-many, or with a `source` such as 'entries.song'",
    );
  }
  if (orderBy) throw configError(planning, '`position` decides the order', 'Remove `orderBy`');
  const usable = first.to.columns.filter(
    ({ type, generated, hasTransformer, metadata }) =>
      type.kind === 'integer' &&
      !generated &&
      !hasTransformer &&
      metadata.isUpdate &&
      !metadata.isPrimary &&
      !metadata.referencedColumn,
  );
  const column = usable.find(({ property }) => property === position);
  if (column) return column;
  const cause = `\`position\` names "${position}", which is no writable integer column of ${first.to.label}`;
  throw configError(
    planning,
    cause,
    usable.length > 0 ? oneOf(usable.map(({ property }) => property)) : 'Add one to the entity',
  );
}

function scopesOf(
  planning: FieldBeingPlanned,
  joins: readonly Join[],
  shownBy?: Type,
): (readonly Scope[])[] {
  const { serializer } = planning.options;
  const named = typeof serializer === 'function' ? listOf(serializer()) : [];
  const foreignDto = named.find((dto) => !joins.some(({ to }) => dto && isBoundTo(dto, to)));
  if (foreignDto || named.includes(undefined as never)) {
    const entities = joins.map(({ to }) => to).filter(({ metadata }) => !metadata.isJunction);
    const remedy = `Name a DTO of ${entities.map(({ label }) => label).join(' or ')}`;
    throw configError(
      planning,
      `its \`serializer\`, ${foreignDto?.name}, is for another entity`,
      remedy,
    );
  }
  return joins.map(({ to }, index) => {
    const dtos = named.filter((dto) => isBoundTo(dto, to));
    const isChosen = dtos.length > 0 || serializer === 'unscoped';
    const nested = index === joins.length - 1 ? shownBy : undefined;
    if (nested) dtos.push(nested);
    const scopes = dtos.flatMap((dto) => serializerOf(dto, to)?.scope ?? []);
    if (!isChosen && scopes.length === 0) assertUnscoped(planning, to, nested);
    return withPolicyScope(to, scopes);
  });
}

function serializersOf(planning: FieldBeingPlanned, table: Table, nested?: Type): RowSerializers {
  const { serializer } = planning.options;
  const named = (typeof serializer === 'function' ? listOf(serializer()) : []).filter((dto) =>
    isBoundTo(dto, table),
  );
  const chosen = new Set(nested && nested !== Object ? [...named, nested] : named);
  const isImplied = chosen.size === 0;
  const dtos = isImplied ? dtosWithRowRules(table) : [...chosen];
  return { dtos: dtos.map((dto) => planning.bind(dto, table)), isImplied };
}

const ROW_RULES = ['allow', 'scope', 'writeScope', 'beforeDelete', 'afterDelete'] as const;

/** The DTOs that have a say in a table's rows where a field or a toggle names no DTO for them. */
export function dtosWithRowRules(table: Table): Type[] {
  return [...allSerializers()].filter(
    (dto) => ROW_RULES.some((rule) => ownSerializerOf(dto)![rule]) && isBoundTo(dto, table),
  );
}

/** Refuses to reach an entity that has a scoped DTO with no scope and no word of it. */
function assertUnscoped({ declaration }: FieldBeingPlanned, table: Table, nested?: Type): void {
  const scoped = [...allSerializers()].find(
    (dto) => isBoundTo(dto, table) && serializerOf(dto)?.scope,
  );
  if (!scoped || declaration.isOmitted) return;
  const cause = `it reaches ${table.label} rows, which ${scoped.name} limits with a scope`;
  const remedy = `Add \`serializer: () => ${scoped.name}\` to apply that scope, or \`serializer: 'unscoped'\``;
  throw new SerializerConfigError(
    declaration.culprit,
    nested ? `${cause} and ${nested.name} does not` : cause,
    remedy,
  );
}

function orderTerms(
  planning: FieldBeingPlanned,
  joins: readonly Join[],
  order: object,
  prefix: string[],
): OrderTerm[] {
  return Object.entries(order).flatMap(([key, value]: [string, unknown]): OrderTerm[] => {
    const path = [...prefix, key];
    if (isObject(value)) return orderTerms(planning, joins, value, path);
    const last = joins[joins.length - 1];
    const onTarget = resolvePropertyPath(last.to, path);
    const onLink = !onTarget.column && joins.length > 1;
    const { column, joins: route } = onLink ? resolvePropertyPath(last.from, path) : onTarget;
    if (!column || route.some(({ many }) => many)) {
      const cause = `\`orderBy\` names "${path.join('.')}", which is no column of ${last.to.label}`;
      throw configError(planning, cause, oneOf(last.to.properties()));
    }
    if (!/^(asc|desc|-?1)$/i.test(String(value))) {
      throw configError(
        planning,
        `\`orderBy\` has no direction for "${key}"`,
        "Use 'ASC' or 'DESC'",
      );
    }
    return [{ joins: route, column, onLink, descending: /^(desc|-1)$/i.test(String(value)) }];
  });
}

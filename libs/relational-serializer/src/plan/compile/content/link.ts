import { liveUniqueKeysOf } from '../../../db/schema/live-keys.js';
import { resolvePropertyPath } from '../../../db/schema/property-path.js';
import type { Join, Table } from '../../../db/schema/table.js';
import { oneOf } from '../../../errors.js';
import { listOf } from '../../../values/objects.js';
import { policyOf } from '../../access/policy.js';
import type { BaseLink, BoundDto, LookupPart, ValueContent } from '../../model/plan.js';
import { clientNameOf, type Declaration, declarationsOf } from '../declarations.js';
import { configError, type FieldBeingPlanned } from '../field-being-planned.js';
import { codecType } from './field-type.js';
import { columnContent } from './value.js';

const OMISSIONS = ['delete', 'detach', 'keep', 'reject'];

/** Where a route keeps its foreign key, if writing it has one meaning. */
export function styleOf(joins: readonly Join[]): BaseLink['style'] | undefined {
  if (joins.length === 1) return joins[0].owning ? 'pointer' : 'child';
  return joins.length === 2 && joins[0].many && joins[1].owning ? 'joined' : undefined;
}

/** Plans what reference and owned links share. */
export function planBaseLink(
  planning: FieldBeingPlanned,
  joins: readonly Join[],
  style: BaseLink['style'],
): BaseLink {
  const exclusive = style === 'child' || joins[0].relation?.isOneToOne;
  const { owned, onOmit = owned && exclusive ? 'delete' : 'detach' } = planning.options;
  if (OMISSIONS.includes(onOmit)) return { style, onOmit };
  throw configError(planning, `\`onOmit\` is "${onOmit}"`, oneOf(OMISSIONS));
}

/** A key made of columns of the target itself. */
function lookupOf(values: readonly ValueContent[]): LookupPart[] {
  return values.map((value) => ({ joins: [], column: value.column!, names: value.path, value }));
}

/** The same for a key that clients send, and so spell by the module's `naming`. */
export function namedLookupOf(
  { namer, declaration }: FieldBeingPlanned,
  values: readonly ValueContent[],
): LookupPart[] {
  return lookupOf(values).map((part) => ({
    ...part,
    names: part.names.map((name) => namer(name, declaration.culprit)),
    declaredNames: part.names,
  }));
}

/** The primary key as a lookup, for rows that the server names. */
export function primaryLookup({ primary }: Table): LookupPart[] {
  return lookupOf(primary.map((column) => columnContent(column.property, column)));
}

/** Plans the key of a `@Nested` reference, under the names that the nested DTO shows it by. */
export function planNestedLookup(
  planning: FieldBeingPlanned,
  target: Table,
  { dto }: BoundDto,
): LookupPart[] {
  const paths = listOf(planning.options.lookup ?? target.primary.map(({ property }) => property));
  return paths.map((path) => {
    const parts = path.split('.');
    const { column, joins } = resolvePropertyPath(target, parts);
    if (!column || joins.some(({ many }) => many)) {
      const cause = `\`lookup\` names "${path}", which is no column of ${target.label}`;
      throw configError(planning, cause, oneOf(target.properties()));
    }
    const fieldOf = (source: string): Declaration | undefined =>
      declarationsOf(dto).find(({ options, property }) => (options.source ?? property) === source);
    const whole = fieldOf(path);
    const [first, ...rest] = whole ? [path] : parts;
    const field = fieldOf(first);
    const named = (name: string): string => planning.namer(name, planning.declaration.culprit);
    const names = [field ? clientNameOf(field, planning.namer) : named(first), ...rest.map(named)];
    const declaredNames = [field?.name ?? first, ...rest];
    const codec = whole?.options.codec;
    const value = columnContent(
      planning.declaration.culprit,
      column,
      codec && codecType(planning, codec),
    );
    return { joins, column, names, declaredNames, value };
  });
}

/** Get-or-create is safe under a race only if the database refuses the second row. */
export function assertCreatable(
  planning: FieldBeingPlanned,
  target: Table,
  lookup: readonly LookupPart[],
): void {
  const columns = lookup.map(({ column }) => column);
  const serial = columns.find(({ metadata }) => metadata.generationStrategy === 'increment');
  if (serial || lookup.some(({ joins }) => joins.length > 0) || planning.options.resolve) {
    const remedy = `Look it up by columns of ${target.label} that the client may choose`;
    throw configError(planning, '`create` cannot make a row from this lookup', remedy);
  }
  // A callback or a policy can supply the rest of a wider key, such as the owner of a per-user tag.
  const exactly = planning.options.create === true && !policyOf(target)?.setsValues;
  const guarded = [
    ...target.uniqueKeys,
    ...target.partialUniqueKeys,
    ...liveUniqueKeysOf(target),
  ].some(
    (key) =>
      columns.every((column) => key.columns.includes(column)) &&
      (!exactly || key.columns.length === columns.length),
  );
  if (guarded) return;
  const names = columns.map(({ property }) => `${target.label}.${property}`).join(' and ');
  throw configError(
    planning,
    `\`create\` needs a unique index over ${names}`,
    'Add one to the entity',
  );
}

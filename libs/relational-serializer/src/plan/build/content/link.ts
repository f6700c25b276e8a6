import { oneOf } from '../../../errors.js';
import { follow } from '../../../orm/schema/property-path.js';
import type { Hop, Table } from '../../../orm/schema/table.js';
import { listOf } from '../../../values/objects.js';
import type { BaseLink, Blueprint, LookupPart, ValueContent } from '../../model/plan.js';
import { declarationsOf } from '../declarations.js';
import { mistake, type Site } from '../field-being-planned.js';
import { columnContent } from './value.js';

const OMISSIONS = ['delete', 'detach', 'keep', 'reject'];

/** Where a route keeps its foreign key, if writing it has one meaning. */
export function styleOf(hops: readonly Hop[]): BaseLink['style'] | undefined {
  if (hops.length === 1) return hops[0].owning ? 'pointer' : 'child';
  return hops.length === 2 && hops[0].many && hops[1].owning ? 'joined' : undefined;
}

/** Plans what reference and owned links share. */
export function planBaseLink(site: Site, hops: readonly Hop[], style: BaseLink['style']): BaseLink {
  const exclusive = style === 'child' || hops[0].relation?.isOneToOne;
  const { owned, onOmit = owned && exclusive ? 'delete' : 'detach' } = site.options;
  if (OMISSIONS.includes(onOmit)) return { style, onOmit };
  throw mistake(site, `\`onOmit\` is "${onOmit}"`, oneOf(OMISSIONS));
}

/** A key made of columns of the target itself. */
export function lookupOf(values: readonly ValueContent[]): LookupPart[] {
  return values.map((value) => ({ hops: [], column: value.column!, names: value.path, value }));
}

/** The primary key as a lookup, for rows that the server names. */
export function primaryLookup({ primary }: Table): LookupPart[] {
  return lookupOf(primary.map((column) => columnContent(column.property, column)));
}

/** Plans the key of a `@Nested` reference, under the names that the nested DTO shows it by. */
export function planNestedLookup(site: Site, target: Table, { dto }: Blueprint): LookupPart[] {
  const paths = listOf(site.options.lookup ?? target.primary.map(({ property }) => property));
  return paths.map((path) => {
    const parts = path.split('.');
    const { column, hops } = follow(target, parts);
    if (!column || hops.some(({ many }) => many)) {
      const cause = `\`lookup\` names "${path}", which is no column of ${target.label}`;
      throw mistake(site, cause, oneOf(target.properties()));
    }
    const shownAs = (source: string): string | undefined =>
      declarationsOf(dto).find(({ options, property }) => (options.source ?? property) === source)
        ?.name;
    const whole = shownAs(path);
    const names = whole ? [whole] : [shownAs(parts[0]) ?? parts[0], ...parts.slice(1)];
    return { hops, column, names, value: columnContent(site.declaration.culprit, column) };
  });
}

/** Get-or-create is safe under a race only if the database refuses the second row. */
export function assertCreatable(site: Site, target: Table, lookup: readonly LookupPart[]): void {
  const columns = lookup.map(({ column }) => column);
  const serial = columns.find(({ metadata }) => metadata.generationStrategy === 'increment');
  if (serial || lookup.some(({ hops }) => hops.length > 0) || site.options.resolve) {
    const remedy = `Look it up by columns of ${target.label} that the client may choose`;
    throw mistake(site, '`create` cannot make a row from this lookup', remedy);
  }
  // A callback can supply the rest of a wider key, such as the owner of a per-user tag.
  const exactly = site.options.create === true;
  const guarded = target.uniqueKeys.some(
    (key) =>
      columns.every((column) => key.columns.includes(column)) &&
      (!exactly || key.columns.length === columns.length),
  );
  if (guarded) return;
  const names = columns.map(({ property }) => `${target.label}.${property}`).join(' and ');
  throw mistake(site, `\`create\` needs a unique index over ${names}`, 'Add one to the entity');
}

import type { Column } from '../../orm/schema/column.js';
import type { RelationMetadata } from '../../orm/schema/metadata.js';
import type { Table } from '../../orm/schema/table.js';
import { targetTableOf, type RelationQuery } from '../model/plan.js';
import type { Ask } from './view-cache.js';

/** What the fields of one set of rows need from the database. */
export class LoadRequirements {
  readonly columns = new Set<Column>();
  readonly needs: (readonly RelationMetadata[])[] = [];
  /** Whether any of the app's code will look at the rows. */
  entities: boolean;
  private readonly related: [RelationQuery, LoadRequirements][] = [];
  private all?: readonly Column[];

  constructor(
    readonly table: Table | undefined,
    ask: Ask,
  ) {
    this.entities = table !== undefined && ask(table) === true;
  }

  /** The columns to select. Ask only once the view is complete. */
  selected(): readonly Column[] {
    return (this.all ??= [
      ...new Set([...(this.entities ? (this.table?.selected ?? []) : []), ...this.columns]),
    ]);
  }

  /** The requirements of related rows. Fields over the same rows share one, and so one statement. */
  on(relationQuery: RelationQuery, ask: Ask): LoadRequirements {
    const known = this.related.find(([other]) => sameRows(relationQuery, other));
    if (known) return known[1];
    const requirements = new LoadRequirements(targetTableOf(relationQuery), ask);
    this.related.push([relationQuery, requirements]);
    return requirements;
  }
}

/** Whether two relation queries find the same rows in the same order. */
export function sameRows(a: RelationQuery, b: RelationQuery): boolean {
  if (a === b) return true;
  const same = <T>(x: readonly T[], y: readonly T[]): boolean =>
    x.length === y.length && x.every((item, index) => item === y[index]);
  const plain = ({ order, limit }: RelationQuery): boolean =>
    order.length === 0 && limit === undefined;
  return (
    same(a.joins, b.joins) &&
    a.scopes.every((scopes, join) => same(scopes, b.scopes[join])) &&
    a.filter === b.filter &&
    plain(a) &&
    plain(b)
  );
}

import type { Column } from './column.js';
import type { RelationMetadata } from './metadata.js';
import type { Hop, Table } from './table.js';

/** Where a dotted property path leads. */
export interface Destination {
  readonly relations: readonly RelationMetadata[];
  readonly hops: readonly Hop[];
  /** The table that the last relation reaches. */
  readonly table: Table;
  /** What is left of the path there: a column and any keys inside it, or something unknown. */
  readonly rest: readonly string[];
  readonly column?: Column;
}

/** Follows a path such as `album.artist.name` through relations and embedded objects. */
export function follow(start: Table, path: readonly string[]): Destination {
  const relations: RelationMetadata[] = [];
  const hops: Hop[] = [];
  let table = start;
  let from = 0;
  for (let to = 1; to <= path.length; to++) {
    const property = path.slice(from, to).join('.');
    const relation = table.relation(property);
    if (relation) {
      relations.push(relation);
      hops.push(...table.route(relation));
      table = hops[hops.length - 1].to;
      from = to;
      continue;
    }
    const column = table.column(property);
    if (column) return { relations, hops, table, rest: path.slice(from), column };
  }
  return { relations, hops, table, rest: path.slice(from) };
}

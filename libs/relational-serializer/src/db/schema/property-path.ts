import type { Column } from './column.js';
import type { RelationMetadata } from './metadata.js';
import type { Join, Table } from './table.js';

/** Where a dotted property path leads. */
export interface ResolvedPath {
  readonly relations: readonly RelationMetadata[];
  readonly joins: readonly Join[];
  /** The table that the last relation reaches. */
  readonly table: Table;
  /** What is left of the path there: a column and any keys inside it, or something unknown. */
  readonly rest: readonly string[];
  readonly column?: Column;
}

/** Follows a path such as `album.artist.name` through relations and embedded objects. */
export function resolvePropertyPath(
  start: Table,
  path: readonly string[],
  /** The class of the rows that it starts at, which may be a child entity of the table's. */
  entity?: unknown,
): ResolvedPath {
  const relations: RelationMetadata[] = [];
  const joins: Join[] = [];
  const kind = start.metadata.childEntityMetadatas.find(({ target }) => target === entity);
  let table = start;
  let from = 0;
  for (let to = 1; to <= path.length; to++) {
    const property = path.slice(from, to).join('.');
    const relation = table.relation(property, from === 0 ? kind : undefined);
    if (relation) {
      relations.push(relation);
      joins.push(...table.joinsOf(relation));
      table = joins[joins.length - 1].to;
      from = to;
      continue;
    }
    const column = table.column(property);
    if (column) return { relations, joins, table, rest: path.slice(from), column };
  }
  return { relations, joins, table, rest: path.slice(from) };
}

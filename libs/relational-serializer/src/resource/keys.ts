import type { Type } from '@nestjs/common';
import { notFound, oneOf, SerializerConfigError } from '../errors.js';
import type { Runtime } from '../nest/runtime.js';
import type { Column } from '../orm/schema/column.js';
import { columnContent } from '../plan/build/content/value.js';
import { writePath, type AnyObject } from '../values/objects.js';
import { Problem } from '../values/problem.js';

/** The column that names a DTO's rows in a URL. */
export function keyColumn(runtime: Runtime, dto: Type, lookup: string | undefined): Column {
  const { table } = runtime.boundDto(dto);
  const unique =
    table?.uniqueKeys.flatMap(({ columns }) => (columns.length === 1 ? columns : [])) ?? [];
  const column =
    lookup === undefined ? table?.primary.length === 1 && table.primary[0] : table?.column(lookup);
  if (column) return column;
  const cause =
    lookup === undefined
      ? 'a resource needs an entity with a key of one column'
      : `there is no column "${lookup}" to look up`;
  throw new SerializerConfigError(
    dto.name,
    cause,
    `Set \`lookup\`. ${oneOf(unique.map(({ property }) => property))}`,
  );
}

/** The condition that a route parameter stands for. A malformed one names no row, so it is a 404. */
export function keyCondition(column: Column, text: string | undefined): AnyObject {
  const value = columnContent(column.property, column).parse(text);
  if (value instanceof Problem) throw notFound();
  const condition: AnyObject = {};
  writePath(condition, column.path, value);
  return condition;
}

import type { SerializerContext } from '../../../decorators/context.js';
import { oneOf } from '../../../errors.js';
import type { Table } from '../../../orm/schema/table.js';
import type { ValueContent } from '../../model/plan.js';
import { configError, type FieldBeingPlanned } from '../field-being-planned.js';
import { columnContent } from './value.js';

/** One segment of a route: fixed text, a column of the row, or a value from the context. */
export type UrlSegment = string | ValueContent | ((context: SerializerContext) => unknown);

/** A route, split at its slashes. */
export type UrlTemplate = readonly UrlSegment[];

/** The segments that come from the row. */
export function urlValues(template: UrlTemplate): ValueContent[] {
  return template.filter((segment) => typeof segment === 'object');
}

/** Plans a pattern such as `/books/:id` for the rows of a table. */
export function planUrl(planning: FieldBeingPlanned, pattern: string, table: Table): UrlTemplate {
  const { params = {} } = planning.options;
  const segments = pattern.split('/').slice(1);
  if (!pattern.startsWith('/') || !segments.every((text) => /^(:\w+|[^:?#*]*)$/.test(text))) {
    throw configError(planning, `"${pattern}" is not a route`, 'Write it like "/books/:id"');
  }
  const unused = Object.keys(params).find((name) => !segments.includes(`:${name}`));
  if (unused)
    throw configError(planning, `"${pattern}" has no ":${unused}"`, 'Remove it from `params`');
  return segments.map((text) => {
    if (!text.startsWith(':')) return text;
    const source = params[text.slice(1)] ?? text.slice(1);
    if (typeof source === 'function') return source;
    const column = table.column(source);
    if (column) return columnContent(planning.declaration.culprit, column);
    const remedy = `Map it in \`params\`. ${oneOf(table.properties())}`;
    throw configError(planning, `${table.label} has no column "${source}" for "${text}"`, remedy);
  });
}

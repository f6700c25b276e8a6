import { oneOf } from '../../../errors.js';
import type { Table } from '../../../db/schema/table.js';
import type { UrlTemplate } from '../../model/plan.js';
import { addUrlColumn } from '../../model/settings.js';
import { configError, type FieldBeingPlanned } from '../field-being-planned.js';
import { columnContent } from './value.js';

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
    if (column) {
      addUrlColumn(planning, { entity: table.metadata.target, property: source, words: [] });
      return columnContent(planning.declaration.culprit, column);
    }
    const remedy = `Map it in \`params\`. ${oneOf(table.properties())}`;
    throw configError(planning, `${table.label} has no column "${source}" for "${text}"`, remedy);
  });
}

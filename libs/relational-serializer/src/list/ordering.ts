import { visibilityConditions } from '../load/scope-to-sql.js';
import type { OrderTerm } from '../orm/sql/order-by.js';
import { Problem } from '../values/problem.js';
import { planQueryPath } from './field-path.js';
import type { ListRequest } from './list-request.js';

/** Reads `?ordering=`, or else the default ordering, into sort terms. */
export async function parseOrdering(request: ListRequest): Promise<OrderTerm[]> {
  const asked = request.single('ordering', (text) => text) as string | undefined;
  const { boundDto, context } = request.call;
  const terms: OrderTerm[] = [];
  for (const key of new Set(
    (asked ?? request.options.defaultOrdering)?.split(',').map((part) => part.trim()),
  )) {
    const name = key.replace(/^-/, '');
    const path = asked
      ? request.visibleField(name, 'ordering')
      : planQueryPath(boundDto, context.action, name, 'ordering');
    if (!path) {
      const choices = (request.options.ordering ?? []).filter((choice) =>
        request.visibleField(choice, 'ordering'),
      );
      const message =
        choices.length > 0
          ? `expected one of: ${choices.join(', ')}`
          : 'this list has a fixed order';
      request.refuse('ordering', new Problem('invalid_choice', message));
      continue;
    }
    const { end } = path;
    const relationQueries =
      end.kind === 'aggregate'
        ? [...path.relationQueries, end.relationQuery]
        : path.relationQueries;
    const conditions = await Promise.all(
      relationQueries.map((relationQuery) => visibilityConditions(relationQuery, context)),
    );
    terms.push({
      joins: relationQueries.flatMap(({ joins }) => joins),
      conditions: conditions.flat(),
      column: end.column,
      fn: end.kind === 'aggregate' ? end.fn : undefined,
      descending: key !== name,
    });
  }
  return terms;
}

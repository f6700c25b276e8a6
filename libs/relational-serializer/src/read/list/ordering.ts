import { entityOrder, type OrderTerm } from '../../db/sql/order-by.js';
import { showsStoredValue } from '../../plan/access/field-access.js';
import { flatMap } from '../../values/objects.js';
import { Problem } from '../../values/problem.js';
import { visibilityConditions } from '../scope-to-sql.js';
import type { ListRequest } from './list-request.js';
import { scopedChosenPath } from './paths/chosen-path.js';
import {
  relationQueriesOf,
  showsColumn,
  visiblePath,
  withinRetrieve,
} from './paths/visible-path.js';

/** The order of a list. */
export interface Ordering {
  readonly terms: readonly OrderTerm[];
  /** The keys as they were written, such as `-due`. */
  readonly keys: readonly string[];
  /** Whether the user may read every value that the rows are sorted by. */
  readonly isVisible: boolean;
}

/** The keys of an ordering such as `-due, title`. */
export function orderingKeys(text: string | undefined): string[] {
  return [...new Set(text?.split(',').map((part) => part.trim()))];
}

/** Reads `?ordering=`, or else the default ordering, into sort terms. */
export async function parseOrdering(request: ListRequest): Promise<Ordering> {
  const parameter = request.paging.params.ordering;
  const asked = request.single(parameter, (text) => text) as string | undefined;
  const { context } = request.operation;
  const keys = orderingKeys(asked ?? request.options.defaultOrdering);
  const terms: OrderTerm[] = [];
  let isVisible = true;
  for (const key of keys) {
    const spelt = key.replace(/^-/, '');
    const name = asked ? request.listedAs(spelt, 'ordering') : spelt;
    const path = asked
      ? request.visibleField(name, 'ordering')
      : scopedChosenPath(request.operation, spelt, 'ordering');
    if (!path) {
      const choices = (request.options.ordering ?? [])
        .filter((choice) => request.visibleField(choice, 'ordering'))
        .map((choice) => request.clientPath(choice));
      const message =
        choices.length > 0
          ? `expected one of: ${choices.join(', ')}`
          : 'this list has a fixed order';
      request.refuse(parameter, new Problem('invalid_choice', message, [], { choices }));
      continue;
    }
    // Only a cursor carries the values, so the other styles skip the question.
    if (request.paging.style === 'cursor') {
      const visible = !path.isOfEntity && visiblePath(request.operation, name!, 'ordering');
      isVisible &&=
        !!visible &&
        (!!asked || !visible.isOnlyRetrieved) &&
        visible.fields.every(showsStoredValue);
    }
    const followed = asked ? await withinRetrieve(request.operation, path) : path;
    const { end } = followed;
    const relationQueries = relationQueriesOf(followed);
    const conditions = await Promise.all(
      relationQueries.map((relationQuery) => visibilityConditions(relationQuery, context)),
    );
    terms.push({
      joins: flatMap(relationQueries, ({ joins }) => joins),
      conditions: conditions.flat(),
      column: end.column,
      fn: end.kind === 'aggregate' ? end.fn : undefined,
      descending: key !== spelt,
    });
  }
  return { terms: withShownTies(request, terms), keys, isVisible };
}

/** Rows with no key tie by what the user sees of them first, so that their order shows nothing else. */
function withShownTies({ operation }: ListRequest, terms: OrderTerm[]): OrderTerm[] {
  const table = operation.boundDto.table!;
  if (table.primary.length > 0) return terms;
  const ties = table.columns
    .filter((column) => showsColumn(operation, column))
    .map((column) => ({ joins: [], column, descending: false, breaksTies: true }));
  return [...(terms.length > 0 ? terms : entityOrder(table)), ...ties];
}

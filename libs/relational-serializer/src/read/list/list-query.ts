import { failureOf } from '../../db/database-error.js';
import { allOf, type Condition } from '../../db/sql/conditions.js';
import { validationError } from '../../errors.js';
import { extend } from '../../values/objects.js';
import { integerType } from '../../values/types/numbers.js';
import type { ResponseView } from '../fetched.js';
import { parseFilters } from './filters/filters.js';
import { parseSearch } from './filters/search.js';
import type { ListRequest } from './list-request.js';
import { parseOrdering } from './ordering.js';
import { findPage, type FoundPage } from './page.js';
import { findCursorPage, type KeySource } from './paging/cursor-page.js';

const MAX_OFFSET = 2 ** 31 - 1;

/** What a route adds to the client's query. */
export interface ListRoute {
  /** The handler's own condition. */
  readonly where: Condition;
  /** Whether the response has a place for the count. */
  readonly sendsCount: boolean;
  /** The list's URL without its query string. */
  readonly url: string;
  readonly secret: KeySource;
  /** The response, if the rows go straight into it. */
  readonly response?: ResponseView;
}

/** Finds the page that a query string asks for. Every mistake in it is reported, under its parameter. */
export function findListPage(request: ListRequest, route: ListRoute): Promise<FoundPage> {
  return withQueryErrors(request, () => findInStyle(request, route));
}

/** Reads the filters and the search into one condition, which holds on top of the handler's own. */
export async function parseWhere(request: ListRequest, own: Condition): Promise<Condition> {
  return allOf([allOf([...(await parseFilters(request)), ...(await parseSearch(request))]), own]);
}

/** Runs statements that hold the client's values, and answers 400 if the database cannot compare one. */
export async function withQueryErrors<T>(request: ListRequest, work: () => Promise<T>): Promise<T> {
  try {
    return await work();
  } catch (error) {
    // A column may be too narrow for a named filter's number or a cursor's, or on MySQL for a text.
    const kind = failureOf(request.operation.boundDto.table!.schema, error)?.kind;
    if (kind !== 'invalid' && !(kind === 'out_of_range' && request.query.size > 0)) throw error;
    throw validationError(
      [],
      'invalid',
      'the query holds a value that the database cannot compare',
    );
  }
}

async function findInStyle(request: ListRequest, route: ListRoute): Promise<FoundPage> {
  const { operation, paging, parameterNames } = request;
  const { style, params } = paging;
  const { limit, offset, token } = parsePlace(request);
  const where = await parseWhere(request, route.where);
  const ordering = await parseOrdering(request);
  request.issues.throwIfAny();

  const urlOf = (place: string | number): string => {
    const parameters = new URLSearchParams(request.query);
    parameters.set(params.limit, String(limit));
    parameters.set(params[style as Exclude<typeof style, 'none'>], String(place));
    return `${route.url}?${parameters.toString()}`;
  };
  if (style === 'cursor')
    return findCursorPage(request, extend(route, { where, ordering, limit, token, urlOf }));

  // Without a count, one row too many says whether the list goes on.
  const count = route.sendsCount && style !== 'none';
  const page = await findPage(operation, {
    where,
    order: ordering.terms,
    page: { limit: count ? limit : limit + 1, offset },
    parameterNames,
    count,
    scansAll: Boolean(request.query.get(params.search)?.trim()),
    response: route.response,
  });
  const goesOn = count ? offset + limit < page.count : page.results.splice(limit).length > 0;
  if (style === 'none' || (paging.takesAll && goesOn)) {
    const message = `the response would hold more than ${limit} objects; ask for fewer rows`;
    if (goesOn) throw validationError([], 'limit_exceeded', message, { max: limit });
    page.count = page.results.length;
    return page;
  }
  const urlAt = (start: number): string => urlOf(style === 'page' ? start / limit + 1 : start);
  if (goesOn) page.next = urlAt(offset + limit);
  if (offset > 0) page.previous = urlAt(Math.max(offset - limit, 0));
  return page;
}

/** Reads the size of the page and where it starts. */
function parsePlace(request: ListRequest): { limit: number; offset: number; token?: string } {
  const { style, params, size, maxSize } = request.paging;
  if (style === 'none')
    return { limit: request.operation.settings.limits.responseObjects, offset: 0 };
  const whole = (name: string, min: number, max: number): number | undefined =>
    request.single(name, integerType(min, max).parse) as number | undefined;
  const limit = whole(params.limit, 1, maxSize) ?? size;
  if (style === 'offset') return { limit, offset: whole(params.offset, 0, MAX_OFFSET) ?? 0 };
  if (style === 'cursor')
    return { limit, offset: 0, token: request.single(params.cursor, String) as string | undefined };
  const number = whole(params.page, 1, Math.floor(MAX_OFFSET / limit)) ?? 1;
  return { limit, offset: (number - 1) * limit };
}

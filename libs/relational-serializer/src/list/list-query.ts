import type { Search } from '../load/find.js';
import { allOf } from '../orm/sql/conditions.js';
import type { OpenCall } from '../plan/model/call.js';
import { integerType } from '../values/types/numbers.js';
import { parseFilters } from './filters.js';
import { ListRequest } from './list-request.js';
import type { RowsOptions } from './options.js';
import { parseOrdering } from './ordering.js';
import { PAGE_SIZE } from './page.js';
import { parseSearch } from './search.js';

const parseLimit = integerType(1, PAGE_SIZE.max).parse;
const parseOffset = integerType(0, 2 ** 31 - 1).parse;

/** Reads the query string of a list. Every mistake in it is reported, under its parameter. */
export async function parseListQuery(
  call: OpenCall,
  options: RowsOptions,
  query: URLSearchParams,
): Promise<Required<Pick<Search, 'where' | 'order' | 'page' | 'parameterNames'>>> {
  const request = new ListRequest(call, options, query);
  const limit = request.single('limit', parseLimit) ?? PAGE_SIZE.default;
  const offset = request.single('offset', parseOffset) ?? 0;
  const where = allOf([...(await parseFilters(request)), ...(await parseSearch(request))]);
  const order = await parseOrdering(request);
  request.issues.throwIfAny();
  return {
    where,
    order,
    page: { limit: limit as number, offset: offset as number },
    parameterNames: request.parameterNames,
  };
}

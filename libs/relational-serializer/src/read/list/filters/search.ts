import { anyOf, type Condition, contains } from '../../../db/sql/conditions.js';
import { isShownAsNumber } from '../../../db/sql/shown-values.js';
import { flatMap } from '../../../values/objects.js';
import { invalid } from '../../../values/problem.js';
import { textType, unicodeSpellings } from '../../../values/types/text.js';
import { type ListRequest, UNKNOWN_PARAMETER } from '../list-request.js';
import { visibleChosenPath } from '../paths/chosen-path.js';
import type { QueryPath } from '../paths/field-path.js';
import { withinRetrieve } from '../paths/visible-path.js';

const MAX_SEARCH_TERMS = 10;
const parseText = textType(200).parse;

/** Reads `?search=` into one condition for each word, which any of the fields may meet. */
export async function parseSearch(request: ListRequest): Promise<Condition[]> {
  const name = request.paging.params.search;
  // The words are kept as they were typed, since stored text may be in any Unicode form.
  const text = request.single(name, parseText) && request.query.get(name);
  const terms = typeof text === 'string' ? text.split(/\s+/).filter(Boolean) : [];
  if (terms.length === 0) return [];
  const visible = flatMap(
    request.options.search ?? [],
    (field) => visibleChosenPath(request.operation, field, 'search') ?? [],
  );
  const paths = await Promise.all(visible.map((path) => withinRetrieve(request.operation, path)));
  if (paths.length === 0) request.refuse(name, UNKNOWN_PARAMETER);
  if (terms.length > MAX_SEARCH_TERMS)
    request.refuse(
      name,
      invalid(`expected at most ${MAX_SEARCH_TERMS} words`, { max: MAX_SEARCH_TERMS }),
    );
  const inAny = async (term: string): Promise<Condition> =>
    anyOf(await Promise.all(paths.map((path) => request.throughPath(path, holds(path, term)))));
  return Promise.all(terms.map(inAny));
}

function holds({ end }: QueryPath, term: string): Condition {
  const column = end.column!;
  const tests = unicodeSpellings(term).map((spelling) => contains(column, spelling));
  // A database may write a float otherwise than JSON does, as in 1e-07.
  const number =
    end.type.kind === 'float' && !column.hasTransformer ? end.type.parse(term) : undefined;
  if (typeof number === 'number' && String(number) === term)
    tests.push((alias) => isShownAsNumber(column, column.of(alias), number));
  return anyOf(tests);
}

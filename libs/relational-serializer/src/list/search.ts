import { anyOf, contains, type Condition } from '../orm/sql/conditions.js';
import { parserFor } from '../values/parse.js';
import { invalid } from '../values/problem.js';
import { UNKNOWN_PARAMETER, type ListRequest } from './list-request.js';

const MAX_SEARCH_TERMS = 10;
const parseText = parserFor({ kind: 'text', maxLength: 200 });

/** Reads `?search=` into one condition for each word, which any of the fields may meet. */
export async function parseSearch(request: ListRequest): Promise<Condition[]> {
  const text = request.single('search', parseText) as string | undefined;
  const terms = text?.split(/\s+/).filter(Boolean) ?? [];
  if (terms.length === 0) return [];
  const paths = (request.options.search ?? []).flatMap(
    (name) => request.visibleField(name, 'search') ?? [],
  );
  if (paths.length === 0) request.refuse('search', UNKNOWN_PARAMETER);
  if (terms.length > MAX_SEARCH_TERMS)
    request.refuse('search', invalid(`expected at most ${MAX_SEARCH_TERMS} words`));
  const inAny = async (term: string): Promise<Condition> =>
    anyOf(
      await Promise.all(
        paths.map((path) => request.throughPath(path, contains(path.end.column!, term))),
      ),
    );
  return Promise.all(terms.map(inAny));
}

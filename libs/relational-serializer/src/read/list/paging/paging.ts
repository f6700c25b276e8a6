import { oneOf, SerializerConfigError } from '../../../errors.js';
import { assertOptions } from '../../../plan/compile/check-options.js';
import type { PagingOptions } from '../list-options.js';
import { PAGE_SIZE } from '../page.js';

/** A route's paging, with the defaults filled in. */
export interface Paging extends Required<PagingOptions> {
  readonly params: Required<NonNullable<PagingOptions['params']>>;
  /** Whether the client takes the page for the whole list, so that a longer list is refused. */
  readonly takesAll?: boolean;
}

const DEFAULT_PARAMS: Paging['params'] = {
  limit: 'limit',
  offset: 'offset',
  page: 'page',
  cursor: 'cursor',
  ordering: 'ordering',
  search: 'search',
};

const STYLES: readonly Paging['style'][] = ['offset', 'page', 'cursor', 'none'];

/** Merges paging options. Each later one overrides what it names, and keeps the rest. */
export function pagingOf(layers: readonly (PagingOptions | undefined)[]): Paging {
  let paging: Paging = {
    style: 'offset',
    size: PAGE_SIZE.default,
    maxSize: PAGE_SIZE.max,
    params: DEFAULT_PARAMS,
  };
  for (const layer of layers) {
    if (!layer) continue;
    const renamed = Object.entries(layer.params ?? {}).filter(([, name]) => name !== undefined);
    paging = {
      style: layer.style ?? paging.style,
      size: layer.size ?? Math.min(paging.size, layer.maxSize ?? Infinity),
      maxSize: layer.maxSize ?? Math.max(paging.maxSize, layer.size ?? 0),
      params:
        renamed.length > 0 ? { ...paging.params, ...Object.fromEntries(renamed) } : paging.params,
    };
  }
  return paging;
}

/** The query parameters that a list reads for itself, or leaves to the interceptor. */
export function reservedParameters({ style, params }: Paging): string[] {
  const ofStyle = style === 'none' ? [] : [params.limit, params[style]];
  return [...ofStyle, params.ordering, params.search, 'fields', 'expand'];
}

/** Refuses paging options that cannot work. */
export function assertPaging(options: PagingOptions, owner: string): void {
  const culprit = `${owner}.paging`;
  const refuse = (cause: string, remedy: string): never => {
    throw new SerializerConfigError(culprit, cause, remedy);
  };
  if (typeof options !== 'object') refuse('it is not an object', "Write it like { style: 'page' }");
  assertOptions(options, ['style', 'size', 'maxSize', 'params'], culprit);
  const { style = 'offset', size = 1, maxSize = size, params = {} } = options;
  assertOptions(params, Object.keys(DEFAULT_PARAMS), `${culprit}.params`);
  if (!STYLES.includes(style)) refuse(`\`style\` is "${style}"`, oneOf(STYLES));
  for (const [name, value] of Object.entries({ size, maxSize })) {
    if (!Number.isSafeInteger(value) || value < 1)
      refuse(
        `\`${name}\` is ${typeof value === 'string' ? `"${String(value)}"` : value}`,
        'Give a whole number above zero',
      );
  }
  if (size > maxSize) refuse('`size` is above `maxSize`', 'Raise `maxSize`');
  if (
    Object.values(params).some((name) => name !== undefined && (typeof name !== 'string' || !name))
  )
    refuse('`params` holds something that is no name', "Write it like { limit: 'per_page' }");
}

import { validationError } from '../errors.js';
import type { RenderCall } from '../operation/call.js';
import type { RouteRequest } from './route-request.js';

/** What the client's `?fields=` and `?expand=` name. */
export function askedFor({
  query,
  route,
  runtime,
}: RouteRequest): Pick<RenderCall, 'select' | 'expand'> {
  if (route.options.clientFields === false || query.size === 0) return {};
  const { depth } = runtime.settings.limits;
  const names = (parameter: string): string[] | undefined => {
    const listed = query
      .getAll(parameter)
      .flatMap((text) => text.split(',').map((name) => name.trim()))
      .filter(Boolean);
    if (listed.some((path) => path.split('.').length > depth))
      throw validationError(
        [parameter],
        'limit_exceeded',
        `expected at most ${depth} levels of nesting`,
        { max: depth },
      );
    return listed.length > 0 ? listed : undefined;
  };
  return { select: names('fields'), expand: names('expand') };
}

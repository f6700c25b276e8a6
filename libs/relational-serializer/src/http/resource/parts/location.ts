import type { RouteRequest } from '../../route-request.js';
import type { AnyObject } from '../../../values/objects.js';
import { keyColumns, keyText } from '../keys.js';
import type { ResourcePart } from '../part.js';
import { resourceOf } from '../resource.js';

const ROW_ROUTES = ['retrieve', 'update', 'destroy'];

/** Sends the URL of a new row as `Location`, where the resource has a route for one row. */
export const location: ResourcePart = {
  options: [],

  forRoute(route) {
    const resource = resourceOf(route);
    if (
      !resource?.servesWith(route.name) ||
      !resource.served.some((name) => ROW_ROUTES.includes(name))
    )
      return undefined;
    const urlOf = async (request: RouteRequest, row: AnyObject): Promise<string | undefined> => {
      if (request.request.method === 'PUT') return request.url;
      const { boundDto } = await request.open(
        'retrieve',
        undefined,
        resource.dto,
        request.dataSource,
      );
      const parts = keyColumns(boundDto, resource.urlKey().lookup).map((column) =>
        keyText(column, row),
      );
      const path = parts.every(Boolean) && parts.map((part) => encodeURIComponent(part!)).join('/');
      return path ? `${request.url.replace(/\/$/, '')}/${path}` : undefined;
    };
    return {
      begin(request) {
        if (!route.input) return;
        request.responders.push(async (row, next) => {
          const body = await next();
          const url =
            request.created && request.response.statusCode === 201
              ? await urlOf(request, row)
              : undefined;
          if (url !== undefined) request.expose('Location', url);
          return body;
        });
      },
      describe(draft) {
        draft.createdHeaders.Location = {
          description: 'The URL of the new row.',
          schema: { type: 'string' },
        };
      },
    };
  },
};

import { RequestMethod, type Type } from '@nestjs/common';
import { oneOf, SerializerConfigError } from '../../../../errors.js';
import { declaredActionNames } from '../../../../plan/compile/declared-actions.js';
import { COUNTS_AS } from '../../../../plan/model/actions.js';
import { listOf } from '../../../../values/objects.js';
import { Input, Rows } from '../../../decorators.js';
import type { SerializerInput } from '../../../input.js';
import type { Runtime } from '../../../module/runtime.js';
import { namedKeys } from '../../../routes/named-keys.js';
import type { RouteFeature } from '../../../routes/route-part.js';
import type { Route } from '../../../routes/route.js';
import type { SerializerRows } from '../../../rows.js';
import { performOnListedRows, updateListedRows } from '../../../write-rows.js';
import { keySchema } from '../../keys.js';
import { FOR_RESPONSE, type GeneratedRoute, type ResourcePart } from '../../part.js';
import { type ResourceOptions, serves } from '../../resource-options.js';
import { type Resource, resourceOf } from '../../resource.js';
import { RequestKeys } from './request-keys.js';

const WRITES = ['create', 'update', 'destroy'];

/** The name of the method that takes a declared action on several rows, as `bulkClose` does `close`. */
const methodOf = (action: string): string => `bulk${action[0].toUpperCase()}${action.slice(1)}`;

/** Lets `POST /` and `PATCH /` take a list of rows, and `DELETE /` and declared actions a list of keys. Each is all or none. */
export const bulk: ResourcePart = {
  options: ['bulk'],
  routes(options, earlier, culprit, dto) {
    const writes = writesOf(options, culprit, dto);
    const routes: Record<string, GeneratedRoute> = {
      create: { ...earlier.get('create')!, parameters: [Input({ bulk: true })] },
      update: {
        name: 'bulkUpdate',
        verb: RequestMethod.PATCH,
        sibling: COUNTS_AS.bulkUpdate,
        parameters: [Input(), Rows()],
        handler: (input: SerializerInput) => input.updateMany(),
        direct: (request) => updateListedRows(request, FOR_RESPONSE),
      },
      destroy: {
        name: 'bulkDestroy',
        verb: RequestMethod.DELETE,
        sibling: COUNTS_AS.bulkDestroy,
        status: 204,
        parameters: [Rows()],
        handler: (rows: SerializerRows) => rows.destroyMany(),
      },
    };
    return writes.map((write) => (WRITES.includes(write) ? routes[write] : bulkAction(write)));
  },
  forRoute(route, runtime) {
    const resource = resourceOf(route);
    const writes = listOf<unknown>(resource?.options.bulk).filter(
      (write) => typeof write === 'string',
    );
    const write = writes.find((one) => methodOf(one) === route.name);
    if (write && resource!.servesWith(route.name))
      return bulkEdit(route, resource!, runtime, write);
    if (!route.input?.bulk) return undefined;
    return {
      begin: (request) => void (request.takesLists = true),
      describe: (draft) => void (draft.takesLists = true),
    };
  },
};

function bulkAction(name: string): GeneratedRoute {
  return {
    name: methodOf(name),
    verb: RequestMethod.POST,
    path: name,
    status: 200,
    action: name,
    sibling: name,
    guardedLike: COUNTS_AS.declaredAction,
    parameters: [Input(), Rows()],
    handler: (input: SerializerInput) => input.performMany(name),
    direct: (request) => performOnListedRows(request, name, FOR_RESPONSE),
  };
}

function writesOf(options: ResourceOptions, culprit: string, dto: Type): readonly string[] {
  if (!Array.isArray(options.bulk)) return options.bulk ? ['create'] : [];
  const writes = options.bulk as readonly string[];
  const known = [...WRITES, ...declaredActionNames(dto)];
  const unknown = writes.find((write) => !known.includes(write));
  if (unknown !== undefined)
    throw new SerializerConfigError(culprit, `\`bulk\` names "${unknown}"`, oneOf(known));
  if (writes.includes('update') && !serves(options, 'patch')) {
    const cause = 'a bulk `update` is a PATCH, which `only` leaves out';
    throw new SerializerConfigError(
      culprit,
      cause,
      'Add "update" to `only`, or take it out of `bulk`',
    );
  }
  return writes;
}

function bulkEdit(route: Route, resource: Resource, runtime: Runtime, write: string): RouteFeature {
  const { lookup } = resource.urlKey();
  return {
    check() {
      if (!route.etag?.isRequired) return;
      throw new SerializerConfigError(
        route.controller.name,
        "a bulk edit has no one ETag to send, so it would be a way round `etag: 'required'`",
        `Take \`${write}\` out of \`bulk\`, or set \`etag: true\``,
      );
    },
    begin: (request) => void (request.bulkKeys = new RequestKeys(request, lookup)),
    describe(draft) {
      const keys = namedKeys(runtime.boundDto(route.dto), lookup, runtime.settings);
      // One tag does not stand for a list of rows.
      draft.isAboutMany = true;
      draft.statuses[400] = 'The request has mistakes';
      if (draft.method === 'PATCH') {
        draft.summary = 'Update several rows';
        draft.itemKeys = Object.fromEntries(
          keys.map(({ name, column }) => [name, keySchema(column)]),
        );
        return;
      }
      draft.summary =
        write === 'destroy' ? 'Delete several rows' : `Take the action "${write}" on several rows`;
      draft.declaredAction = runtime
        .boundDto(route.dto)
        .plan(['update'])
        .declaredActions.get(write);
      if (draft.declaredAction?.when)
        draft.statuses[409] =
          'A row is in no state for this action (`wrong_state`), or other writes got in the way';
      draft.statuses[404] = 'No such row, or none that this user may see';
      for (const { name, column } of keys)
        draft.queryParameters.push({
          name,
          required: true,
          schema: { type: 'array', items: keySchema(column) },
        });
    },
  };
}

import { RequestMethod } from '@nestjs/common';
import { SerializerConfigError } from '../../../errors.js';
import { Input, Rows } from '../../decorators.js';
import type { SerializerInput } from '../../input.js';
import type { RouteRequest } from '../../route-request.js';
import type { SerializerRows } from '../../rows.js';
import { onRowInUrl, performOnRow } from '../../write-rows.js';
import { declaredActionNames } from '../../../plan/compile/declared-actions.js';
import { COUNTS_AS, isReservedName } from '../../../plan/model/actions.js';
import type { PlannedAction } from '../../../plan/model/plan.js';
import { serves } from '../resource-options.js';
import { FOR_RESPONSE, type ResourcePart, ROW } from '../part.js';
import { resourceOf } from '../resource.js';

/** Serves each action that the DTO declares as `POST /:id/<name>`, through a method of that name. */
export const declaredActions: ResourcePart = {
  options: [],
  routes: (options, earlier, culprit, dto) =>
    declaredActionNames(dto).flatMap((name) => {
      if (earlier.has(name) || isReservedName(name)) {
        const cause = `the action "${name}" of ${dto.name} is named like one of its methods or toggles`;
        throw new SerializerConfigError(culprit, cause, 'Rename the action');
      }
      return {
        name,
        verb: serves(options, name) ? RequestMethod.POST : undefined,
        path: `${ROW}/${name}`,
        status: 200,
        action: name,
        guardedLike: COUNTS_AS.declaredAction,
        parameters: [Input(), Rows()],
        handler: async (input: SerializerInput, rows: SerializerRows) =>
          input.perform(name, await rows.one()),
        direct: (request: RouteRequest) =>
          onRowInUrl(request, (row) => performOnRow(request, name, row, FOR_RESPONSE)),
      };
    }),
  forRoute(route, runtime) {
    const resource = resourceOf(route);
    if (!resource) return undefined;
    const { dto, served } = resource;
    const isAction =
      declaredActionNames(dto).includes(route.name) && resource.servesWith(route.name);
    const planned = (): PlannedAction | undefined =>
      runtime.boundDto(dto).plan(['update']).declaredActions.get(route.name);
    const rules = { dto, serves: (action: string) => served.includes(action) };
    return {
      begin: (request) => void Object.assign(request.rules, rules),
      describe(draft) {
        if (!isAction) return;
        const action = (draft.declaredAction = planned()!);
        draft.verb = `Take the action "${route.name}" on`;
        if (action.when)
          draft.statuses[409] =
            'The row is in no state for this action (`wrong_state`), or other writes got in the way';
      },
    };
  },
};

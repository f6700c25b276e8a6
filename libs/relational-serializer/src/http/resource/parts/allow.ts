import { actionForbidden } from '../../../errors.js';
import { rowForRules } from '../../../plan/access/callback-rows.js';
import { blaming } from '../../../telemetry/blame.js';
import type { AnyObject } from '../../../values/objects.js';
import type { ResourcePart } from '../part.js';
import { resourceOf } from '../resource.js';

/** Asks the resource's own `allow` on each of its routes. */
export const allow: ResourcePart = {
  options: ['allow'],

  forRoute(route, runtime) {
    const resource = resourceOf(route);
    if (!resource?.options.allow) return undefined;
    const { dto, options } = resource;
    runtime.planner.controllersWithAllow.set(dto, route.controller.name);
    const allows = blaming(
      options.allow!.bind(options),
      `the \`allow\` of ${route.controller.name}`,
    );
    return {
      async begin(request) {
        const { table } = (await request.open('retrieve')).boundDto;
        const above = request.rules.parent?.row;
        const parent = above && rowForRules(above.table, above.entity);
        request.rules.allows = (context, row) => options.allow!(context, row, parent as AnyObject);
        request.guard = async (row, context) => {
          if (!(await allows(context, rowForRules(table, row), parent as AnyObject)))
            throw actionForbidden(context.action);
        };
      },
      describe(draft) {
        draft.statuses[403] = 'This user may not do this';
      },
    };
  },
};

import { RequestMethod } from '@nestjs/common';
import { SerializerConfigError } from '../../../errors.js';
import { Rows } from '../../decorators.js';
import type { RouteRequest } from '../../route-request.js';
import type { ToggleOptions } from '../../routes/route-options.js';
import { requirePrimaryKey } from '../../routes/route.js';
import type { SerializerRows } from '../../rows.js';
import { onRowInUrl, toggleLink } from '../../write-rows.js';
import { assertOptions } from '../../../plan/compile/check-options.js';
import { planToggle } from '../../../plan/compile/toggle.js';
import { STANDARD_ACTIONS } from '../../../plan/model/actions.js';
import { FOR_RESPONSE, type ResourcePart, ROW } from '../part.js';

/** Links that a client switches on and off. For `like` the methods are `like`, `putLike` and `deleteLike`. */
export const toggles: ResourcePart = {
  options: ['toggles'],

  routes: (options, earlier, culprit) =>
    Object.keys(options.toggles ?? {}).flatMap((toggle) => {
      if (!/^[a-z][\w-]*$/i.test(toggle) || earlier.has(toggle) || toggle in Object.prototype) {
        const remedy = 'Use a word that is no method of the controller, such as "like"';
        throw new SerializerConfigError(culprit, `"${toggle}" cannot name a toggle`, remedy);
      }
      const suffix = toggle[0].toUpperCase() + toggle.slice(1);
      const { POST, PUT, DELETE } = RequestMethod;
      return Object.entries({
        [toggle]: POST,
        [`put${suffix}`]: PUT,
        [`delete${suffix}`]: DELETE,
      }).map(([name, verb]) => ({
        name,
        verb,
        path: `${ROW}/${toggle}`,
        status: 200,
        action: toggle,
        parameters: [Rows()],
        handler: async (rows: SerializerRows) => rows.toggle(toggle, await rows.one()),
        direct: (request: RouteRequest) =>
          onRowInUrl(request, (row) => toggleLink(request, toggle, row, FOR_RESPONSE)),
      }));
    }),

  forRoute(route, runtime) {
    const all = Object.entries(route.toggles);
    if (all.length === 0) return undefined;
    const isToggle = route.action !== undefined && Object.hasOwn(route.toggles, route.action);
    return {
      check() {
        const boundDto = runtime.boundDto(route.dto, route.options.fields);
        requirePrimaryKey(route, boundDto, 'toggles');
        runtime.planner.checkAll((errors) => {
          for (const [name, toggle] of all)
            errors.attempt(() => {
              assertToggle(name, toggle, `The toggle "${name}" of ${boundDto.table!.label}`);
              planToggle(runtime.planner, boundDto, name, String(toggle.relation));
            });
        });
      },
      begin: isToggle ? (request) => void (request.showsAsUpdate = true) : undefined,
      describe(draft) {
        if (!isToggle) return;
        draft.showsAsUpdate = true;
        draft.verb = `${draft.method === 'DELETE' ? 'Remove' : 'Add'} the ${draft.action} of`;
      },
    };
  },
};

function assertToggle(name: string, toggle: ToggleOptions, culprit: string): void {
  if (STANDARD_ACTIONS.includes(name))
    throw new SerializerConfigError(culprit, 'its name is a standard action', 'Rename it');
  assertOptions(toggle, ['relation', 'target'], culprit);
  if (typeof toggle.target !== 'function')
    throw new SerializerConfigError(
      culprit,
      'it has no `target`',
      'Give one, as in ({ user }) => user',
    );
}

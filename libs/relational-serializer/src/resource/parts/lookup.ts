import { assertUniqueKey, keyColumn, keyCondition, keySchema } from '../keys.js';
import { paramOf } from '../options.js';
import type { ResourcePart } from '../part.js';
import { resourceOf } from '../resource.js';

/** Reads the key that names a row in the URL. */
export const lookup: ResourcePart = {
  options: ['lookup', 'param'],

  forRoute(route, runtime) {
    const resource = resourceOf(route);
    if (!resource) return undefined;
    const { dto, options } = resource;
    const param = paramOf(options);
    return {
      check() {
        // Under a parent the key need only be unique there, which that part checks.
        if (!options.parent && runtime.hasTableAtBoot(dto))
          assertUniqueKey(route.controller.name, runtime.boundDto(dto), options.lookup);
      },
      async begin(request) {
        const text = request.call.params?.[param];
        if (text === undefined) return;
        const { boundDto } = await request.open('retrieve', undefined, dto);
        request.key = keyCondition(keyColumn(boundDto, options.lookup), text);
      },
      describe(draft) {
        draft.pathSchemas[param] = keySchema(runtime.boundDto(dto), options.lookup);
      },
    };
  },
};

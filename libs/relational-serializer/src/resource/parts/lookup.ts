import type { EntityTarget, ObjectLiteral } from 'typeorm';
import type { Settings } from '../../plan/model/call.js';
import { sameValue } from '../../values/objects.js';
import { assertUniqueKey, keyColumns, keyCondition, keySchema } from '../keys.js';
import type { ResourcePart } from '../part.js';
import { resourceOf } from '../resource.js';

/** Reads the key that names a row in the URL. */
export const lookup: ResourcePart = {
  options: ['lookup', 'param'],

  forRoute(route, runtime) {
    const resource = resourceOf(route);
    if (!resource) return undefined;
    const { dto, options } = resource;
    const { lookup, params } = resource.urlKey();
    const { reservedWords } = resource;
    // A list alone names no row, so its rows need no key.
    const isKeyed = (): boolean =>
      resource.hasRowRoutes ||
      lookup !== undefined ||
      runtime.boundDto(dto).table?.primary.length === 1;
    const entity =
      reservedWords.length > 0 &&
      params.length === 1 &&
      runtime.planner.strictness.serializerOf(dto)?.entity;
    if (entity) reserveKeys(runtime.settings, entity(), lookup?.[0], reservedWords);
    return {
      check() {
        // Under a parent the key need only be unique there, which that part checks.
        if (!options.parent && runtime.hasTableAtBoot(dto) && isKeyed())
          assertUniqueKey(route.controller.name, runtime.boundDto(dto), lookup);
      },
      async begin(request) {
        const texts = params.map((param) => request.call.params?.[param]);
        if (texts.includes(undefined)) return;
        const { boundDto } = await request.open('retrieve', undefined, dto);
        request.key = keyCondition(keyColumns(boundDto, lookup), texts);
      },
      describe(draft) {
        const columns = isKeyed() ? keyColumns(runtime.boundDto(dto), lookup) : [];
        columns.forEach((column, at) => (draft.pathSchemas[params[at]] = keySchema(column)));
      },
    };
  },
};

function reserveKeys(
  { reservedKeys }: Settings,
  entity: EntityTarget<ObjectLiteral>,
  property: string | undefined,
  words: string[],
): void {
  const isKnown = reservedKeys.some(
    (one) => one.entity === entity && one.property === property && sameValue(one.words, words),
  );
  if (!isKnown) reservedKeys.push({ entity, property, words });
}

import { RequestMethod, type Type } from '@nestjs/common';
import type { Row } from '../../../db/entities/row.js';
import { NEST_KEYS } from '../../../internals/nest.js';
import { serializerOf } from '../../../plan/compile/inheritance.js';
import { addUrlColumn } from '../../../plan/model/settings.js';
import { LIST_OPTIONS } from '../../../read/list/list-options.js';
import { andThen } from '../../../values/awaitable.js';
import { listOf } from '../../../values/objects.js';
import type { Runtime } from '../../module/runtime.js';
import { handlersOf } from '../../routes/metadata.js';
import type { Route } from '../../routes/route.js';
import { assertUniqueKey, keyColumns, keyCondition, keySchema, keyText } from '../keys.js';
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
    const { hasRowRoutes } = resource;
    // A list alone names no row, so its rows need no key.
    const isKeyed = (): boolean =>
      hasRowRoutes || lookup !== undefined || runtime.boundDto(dto).table?.primary.length === 1;
    const entity = hasRowRoutes && serializerOf(dto)?.entity;
    const words = params.length === 1 ? fixedPathsOf(route.controller) : [];
    if (entity)
      for (const property of lookup ?? [undefined])
        addUrlColumn(runtime.settings, { entity: entity(), property, words });
    const paramsOf = ({ table, entity }: Row): Record<string, string | undefined> =>
      Object.fromEntries(
        keyColumns({ dto, table }, lookup).map((column, at) => [
          params[at],
          keyText(column, entity),
        ]),
      );
    return {
      check() {
        // Under a parent the key need only be unique there, which that part checks.
        if (!options.parent && runtime.hasTableAtBoot(dto) && isKeyed())
          assertUniqueKey(route.controller.name, runtime.boundDto(dto), lookup);
      },
      begin(request) {
        if (hasRowRoutes) request.rules.paramsOf = paramsOf;
        const texts = params.map((param) => request.call.params?.[param]);
        if (texts.includes(undefined)) return;
        return andThen(request.open('retrieve', undefined, dto), ({ boundDto }) => {
          request.key = keyCondition(keyColumns(boundDto, lookup), texts);
        });
      },
      describe(draft) {
        if (draft.method === 'GET' && showsOneRow(route, dto, runtime))
          Object.assign(draft, { action: 'retrieve', isList: false });
        const columns = isKeyed() ? keyColumns(runtime.boundDto(dto), lookup) : [];
        columns.forEach((column, at) => (draft.pathSchemas[params[at]] = keySchema(column)));
      },
    };
  },
};

/** Whether a handler that names no action is about the row in its own path, as `:id/preview` is. */
function showsOneRow(route: Route, resourceDto: Type, runtime: Runtime): boolean {
  const { paths, action, rows = {} } = route;
  const lists = [...LIST_OPTIONS, 'paging', 'summary'].some((option) => option in rows);
  // Rows of another entity, as under `:id/chapters`, are more often a list.
  const isSameEntity = runtime.entityNameOf(route.dto) === runtime.entityNameOf(resourceDto);
  return action === undefined && !lists && isSameEntity && paths.some((path) => path.includes(':'));
}

/** The words that a controller serves where the key of a row goes, such as `summary`. No row takes a POST. */
function fixedPathsOf(controller: Type): string[] {
  return handlersOf(controller)
    .filter(({ method }) => Reflect.getMetadata(NEST_KEYS.method, method) !== RequestMethod.POST)
    .flatMap(({ method }) =>
      listOf(Reflect.getMetadata(NEST_KEYS.path, method) as string | string[]),
    )
    .flatMap((path) => /^\/?([^/:*]+)\/?$/.exec(path)?.[1] ?? []);
}

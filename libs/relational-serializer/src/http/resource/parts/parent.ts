import { NotFoundException, type Type } from '@nestjs/common';
import { notFound, refusalOf, SerializerConfigError } from '../../../errors.js';
import { NEST_KEYS } from '../../../internals/nest.js';
import { findOne } from '../../../read/find.js';
import { attachNeeds } from '../../../read/needs.js';
import type { RouteRequest } from '../../route-request.js';
import type { Runtime } from '../../module/runtime.js';
import { Row } from '../../../db/entities/row.js';
import { whereToCondition } from '../../../db/sql/where-to-condition.js';
import { assertRuleStated } from '../../../plan/compile/checks/row-rules.js';
import { isBoundTo } from '../../../plan/compile/content/relation-query.js';
import { serializerOf } from '../../../plan/compile/inheritance.js';
import { assertOptions } from '../../../plan/compile/check-options.js';
import type { BoundDto } from '../../../plan/model/plan.js';
import { addUrlColumn } from '../../../plan/model/settings.js';
import { listOf } from '../../../values/objects.js';
import { assertUniqueKey, keyColumns, keyCondition, keySchema } from '../keys.js';
import type { ResourceOptions } from '../resource-options.js';
import type { ResourcePart } from '../part.js';
import { type Resource, resourceOf } from '../resource.js';

type ParentOptions = NonNullable<ResourceOptions['parent']>;

/** Nests a resource under a row that the URL names. */
export const parent: ResourcePart = {
  options: ['parent'],

  routes(options, _earlier, culprit) {
    assertOptions(options.parent ?? {}, ['dto', 'relation', 'param', 'lookup'], culprit);
    return [];
  },

  forRoute(route, runtime) {
    const resource = resourceOf(route);
    const options = resource?.options.parent;
    if (!options) return undefined;
    const entity = typeof options.dto === 'function' && serializerOf(options.dto)?.entity;
    if (entity)
      addUrlColumn(runtime.settings, { entity: entity(), property: options.lookup, words: [] });
    return {
      check: () => checkParent(route.controller, resource, options, runtime),
      async begin(request) {
        const [parentDto, row] = await findParent(request, resource, options).catch(
          (error: unknown) => {
            const isMissing = error instanceof NotFoundException && refusalOf(error);
            throw isMissing ? notFound(runtime.entityNameOf(options.dto)) : error;
          },
        );
        request.within[options.relation] = row.entity;
        const { table } = (await request.open('retrieve', undefined, resource.dto)).boundDto;
        const [join] = table!.joinsOf(table!.relation(options.relation)!);
        request.rules.parent = { boundDto: parentDto, row, join };
      },
      describe(draft) {
        draft.pathSchemas[options.param] = keySchema(
          keyColumns(runtime.boundDto(options.dto), options.lookup)[0],
        );
        const table = route.input && runtime.boundDto(route.input.dto ?? route.dto).table;
        if (table)
          draft.setByServer.push(...runtime.planner.serverField(table, options.relation).writes);
      },
    };
  },
};

async function findParent(
  request: RouteRequest,
  resource: Resource,
  { dto, param, lookup }: ParentOptions,
): Promise<[BoundDto, Row]> {
  const operation = await request.open(
    'retrieve',
    { action: 'retrieve', partial: false, fields: undefined },
    dto,
  );
  const plan = operation.boundDto.plan(['retrieve']);
  const key = keyCondition(keyColumns(operation.boundDto, lookup), [
    operation.context.params[param],
  ]);
  const { rows: found } = await findOne(operation, plan, whereToCondition(plan.table!, key));
  if (resource.options.allow) await attachNeeds(operation, plan.table!, found, plan.guardNeeds);
  return [operation.boundDto, Row.all(plan.table!, found)[0]];
}

function checkParent(
  controller: Type,
  resource: Resource,
  own: ParentOptions,
  runtime: Runtime,
): void {
  const { dto } = resource;
  const { lookup, params } = resource.urlKey();
  if (![dto, own.dto].every((one) => runtime.hasTableAtBoot(one))) return;
  const refuse = (cause: string, remedy: string): never => {
    throw new SerializerConfigError(controller.name, cause, remedy);
  };
  const boundDto = runtime.boundDto(dto);
  if (resource.hasRowRoutes) keyColumns(boundDto, lookup);
  const table = boundDto.table!;
  const relation = table.relation(own.relation);
  const [join] = relation ? table.joinsOf(relation) : [];
  if (!join?.owning || !isBoundTo(own.dto, join.to)) {
    refuse(
      `${table.label}.${own.relation} does not point at the entity of ${own.dto.name}`,
      'Name the many-to-one relation to it',
    );
  }
  const paths = listOf(Reflect.getMetadata(NEST_KEYS.path, controller) as string | string[]);
  if (
    params.includes(own.param) ||
    !paths.every((path) => path.split('/').includes(`:${own.param}`))
  ) {
    refuse(
      `its path needs a ":${own.param}" of the parent's own`,
      "Add it to @Controller's path, and name the row's `param` differently",
    );
  }
  assertUniqueKey(controller.name, runtime.boundDto(own.dto), own.lookup);
  assertRuleStated(runtime.boundDto(own.dto), 'scope');
  if (resource.hasRowRoutes) assertUniqueKey(controller.name, boundDto, lookup, join.fromColumns);
}

import { Injectable, Logger, type OnModuleInit, type Type } from '@nestjs/common';
import { ApplicationConfig, HttpAdapterHost } from '@nestjs/core';
import { SerializerConfigError } from '../errors.js';
import { installOnExpress } from '../forms/express.js';
import { installOnFastify } from '../forms/fastify.js';
import { BodyForGuards } from '../forms/guards.js';
import { assertSupportedNest, onHttpAdapter } from '../internals/nest.js';
import { planQueryPath } from '../list/field-path.js';
import { addUnindexedKeys } from '../load/missing-indexes.js';
import { Database } from '../orm/database.js';
import { assertOptions } from '../plan/compile/options.js';
import { noteWrites } from '../plan/compile/strict/hazards.js';
import { assertAction, everyActionSet } from '../plan/model/actions.js';
import {
  extensionOf,
  handlersOf,
  ROUTE_KEYS,
  routeOf,
  sendsOwnResponse,
  type Handler,
} from './route.js';
import { RouteTable } from './routes/route-table.js';
import { Runtime } from './runtime.js';

/** Prepares controllers before Nest reads their routes, and checks them before the app listens. */
@Injectable()
export class ControllerScanner implements OnModuleInit {
  readonly controllers: readonly Type[];
  private readonly unindexedKeys = new Set<string>();

  constructor(
    private readonly runtime: Runtime,
    routes: RouteTable,
    host: HttpAdapterHost,
    config: ApplicationConfig,
  ) {
    assertSupportedNest(config);
    this.controllers = routes.controllers;
    const endpoints = routes.endpoints.map(({ controller, method, route }) => ({
      controller,
      method,
      takesInput: route?.input !== undefined,
    }));
    const withInput = new Set(
      endpoints.flatMap(({ takesInput, method }) => (takesInput ? [method] : [])),
    );
    if (withInput.size === 0) return;
    const { limits } = runtime.settings;
    new BodyForGuards(
      config,
      limits,
      (context) => routes.find(context)?.route?.input !== undefined,
      (failure, context) =>
        runtime.applyExceptionFactory(failure, routes.find(context)?.route?.dto),
    ).install(withInput);
    // This is the last moment before Nest adds its own body parsers.
    onHttpAdapter(host, (adapter) => {
      if (adapter.getType() === 'express') installOnExpress(adapter, config, endpoints, limits);
      if (adapter.getType() === 'fastify') installOnFastify(adapter, withInput, limits);
    });
  }

  async onModuleInit(): Promise<void> {
    const { planner, options } = this.runtime;
    for (const dataSource of this.runtime.dataSources()) {
      const isSql = dataSource.isInitialized && dataSource.options.type !== 'mongodb';
      if (isSql) await Database.of(dataSource).readIndexes();
    }
    for (const controller of this.controllers) {
      const dto = extensionOf(controller)?.protectedDto;
      if (dto) planner.controllersWithAllow.set(dto, controller.name);
    }
    for (const controller of this.controllers) {
      extensionOf(controller)?.verify(this.runtime, controller);
      for (const handler of handlersOf(controller)) this.verify(controller, handler);
    }
    if (options.strict === undefined) this.warnOfStrict();
    if (this.unindexedKeys.size > 0) {
      new Logger('RelationalSerializerModule').warn(
        `DTOs load rows by foreign keys that have no index, so each load scans a table: ${[...this.unindexedKeys].join(', ')}. Add @Index() to each`,
      );
    }
  }

  private warnOfStrict(): void {
    const changes = [...this.runtime.planner.strictness.changes].map((change) => `\n- ${change}`);
    const effect =
      changes.length > 0
        ? `this would change for the DTOs of this app's routes:${changes.join('')}`
        : "nothing is known to change for the DTOs of this app's routes.";
    new Logger('RelationalSerializerModule').warn(
      `Set \`strict: true\` for safer defaults, or \`strict: false\` to keep these. With \`strict: true\`, ${effect}`,
    );
  }

  private verify(controller: Type, handler: Handler): void {
    const { runtime } = this;
    const { knownActions, strictness } = runtime.planner;
    const culprit = `${controller.name}.${handler.name}`;
    const route = routeOf(controller, handler);
    if (!route) {
      if (
        ![ROUTE_KEYS.input, ROUTE_KEYS.rows].some((key) =>
          Reflect.hasMetadata(key, controller, handler.name),
        )
      )
        return;
      throw new SerializerConfigError(
        culprit,
        'it takes @Input or @Rows but has no DTO',
        'Add @UseSerializer(Dto)',
      );
    }
    const { dto, options, action, input = {}, rows = {} } = route;
    assertOptions(
      options,
      ['key', 'fields', 'clientFields', 'useLoaded', 'checkOutput', 'envelope', 'paging', 'etag'],
      culprit,
    );
    assertOptions(input, ['dto', 'bulk'], culprit);
    if (action !== undefined) assertAction(action, knownActions, culprit);
    if (sendsOwnResponse(controller, handler)) {
      strictness.refuse(
        culprit,
        `it takes @Res() or @Next(), so what it sends does not pass through ${dto.name}`,
        'Use @Res({ passthrough: true }) and return the rows, or mark it @UseSerializer(null)',
      );
    }
    // A DTO whose database only a request can tell is checked at its first use.
    if (![dto, input.dto ?? dto].every((one) => runtime.hasTableAtBoot(one))) return;
    const boundDto = runtime.boundDto(dto, { fields: options.fields });
    for (const actions of everyActionSet(knownActions)) boundDto.plan(actions);
    addUnindexedKeys(boundDto, action ?? 'retrieve', this.unindexedKeys);
    if (route.input) noteWrites(strictness, input.dto ? runtime.boundDto(input.dto) : boundDto);

    for (const use of ['filters', 'ordering', 'search'] as const) {
      for (const path of rows[use] ?? []) planQueryPath(boundDto, action ?? 'list', path, use);
    }
  }
}

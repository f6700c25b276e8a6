import { Injectable, type Type } from '@nestjs/common';
import { ApplicationConfig, DiscoveryService, HttpAdapterHost } from '@nestjs/core';
import { installOnExpress } from '../body/express.js';
import { installOnFastify } from '../body/fastify.js';
import { BodyForGuards } from '../body/guards.js';
import { assertSupportedClassTransformer } from '../../internals/class-transformer.js';
import { assertSupportedNest, NEST_KEYS, onHttpAdapter } from '../../internals/nest.js';
import { groupBy } from '../../values/objects.js';
import { labelProblems } from '../response/problem-details.js';
import { Runtime } from '../module/runtime.js';
import { RouteTable } from './route-table.js';

/** Options under which Nest's `ClassSerializerInterceptor` leaves plain JSON as it is. */
const KEEP_EVERYTHING = {
  strategy: 'exposeAll',
  excludeExtraneousValues: false,
  excludePrefixes: undefined,
  type: undefined,
};

/** Fits Nest's body parsers, guards and class serializer to the routes, before Nest reads them. */
@Injectable()
export class HttpSetup {
  constructor(
    runtime: Runtime,
    table: RouteTable,
    host: HttpAdapterHost,
    config: ApplicationConfig,
    discovery: DiscoveryService,
  ) {
    assertSupportedNest(discovery);
    assertSupportedClassTransformer();
    if (runtime.options.errorFactory) onHttpAdapter(host, labelProblems);
    for (const [method, sharing] of groupBy(table.endpoints, (endpoint) => endpoint.method)) {
      // A method that also serves a route with no DTO may rely on the class serializer there.
      if (sharing.every(({ route }) => route))
        exemptFromClassSerializer(sharing[0].controller, method);
    }
    const withInput = new Set(
      table.endpoints.flatMap(({ route, method }) => (route?.input ? method : [])),
    );
    if (withInput.size === 0) return;
    const { limits } = runtime.settings;
    new BodyForGuards(
      limits,
      (context) => table.find(context)?.route?.input !== undefined,
      (failure, context) => runtime.applyErrorFactory(failure, table.find(context)?.route?.dto),
    ).install(config, withInput);
    // This is the last moment before Nest adds its own body parsers.
    onHttpAdapter(host, (adapter) => {
      if (adapter.getType() === 'express') installOnExpress(adapter, limits);
      if (adapter.getType() === 'fastify') installOnFastify(adapter, withInput, limits);
    });
  }
}

/** A DTO has chosen what a response shows, which `excludeAll` would then turn into `{}`. */
function exemptFromClassSerializer(controller: Type, method: object): void {
  const key = NEST_KEYS.serializeOptions;
  const own = (Reflect.getMetadata(key, method) ?? Reflect.getMetadata(key, controller)) as
    object | undefined;
  const { strategy, excludeExtraneousValues } = KEEP_EVERYTHING;
  Reflect.defineMetadata(
    key,
    { ...KEEP_EVERYTHING, ...own, strategy, excludeExtraneousValues },
    method,
  );
}

import {
  Injectable,
  type OnApplicationBootstrap,
  type OnModuleInit,
  type Type,
} from '@nestjs/common';
import { ApplicationConfig, DiscoveryService, HttpAdapterHost } from '@nestjs/core';
import { SerializerConfigError } from '../../errors.js';
import { NEST_KEYS } from '../../internals/nest.js';
import { planChosenPath } from '../../list/chosen-path.js';
import { namedFiltersOf, planNamedFilter } from '../../list/named-filters.js';
import { orderingKeys } from '../../list/ordering.js';
import { assertPaging, pagingOf, reservedParameters } from '../../list/paging/paging.js';
import { assertOptions } from '../../plan/compile/options.js';
import { groupBy } from '../../values/objects.js';
import { handlersOf, ROUTE_KEYS, routeOf, type Route } from '../route.js';
import { Runtime } from '../runtime.js';
import { assertEnvelope } from './envelope.js';
import { ProblemDetailsFilter } from './problem-details.js';
import { planToggle } from './toggle-plan.js';

const ROWS_OPTIONS = [
  ...['filters', 'ordering', 'defaultOrdering', 'search', 'otherParams'],
  ...['envelope', 'paging', 'toggles'],
];

/** Options under which Nest's `ClassSerializerInterceptor` leaves plain JSON as it is. */
const KEEP_EVERYTHING = {
  strategy: 'exposeAll',
  excludeExtraneousValues: false,
  excludePrefixes: undefined,
  type: undefined,
};

interface Endpoint {
  readonly controller: Type;
  readonly method: object;
  readonly culprit: string;
  readonly route?: Route;
}

/** Checks envelopes, paging, named filters, toggles and ETags before the app listens. */
@Injectable()
export class ContractChecker implements OnModuleInit, OnApplicationBootstrap {
  constructor(
    private readonly runtime: Runtime,
    private readonly discovery: DiscoveryService,
    config: ApplicationConfig,
    adapterHost: HttpAdapterHost,
  ) {
    // Nest asks the first filter last, so each of the app's own comes before this one.
    if (runtime.options.errorFactory)
      config.getGlobalFilters().unshift(new ProblemDetailsFilter(adapterHost));
  }

  onModuleInit(): void {
    const { envelope, paging } = this.runtime.options;
    if (envelope !== undefined) assertEnvelope(envelope, 'RelationalSerializerModule');
    if (paging !== undefined) assertPaging(paging, 'RelationalSerializerModule');
    const endpoints = this.endpoints();
    for (const endpoint of endpoints)
      if (endpoint.route) this.checkOptions(endpoint, endpoint.route);
    for (const [method, sharing] of groupBy(endpoints, (endpoint) => endpoint.method)) {
      // A method that also serves a route with no DTO may rely on the class serializer there.
      if (sharing.every(({ route }) => route))
        exemptFromClassSerializer(sharing[0].controller, method);
    }
  }

  /** Plans are made only now, as they depend on what the controller scanner has found. */
  onApplicationBootstrap(): void {
    for (const { route, culprit } of this.endpoints())
      if (route && this.runtime.hasTableAtBoot(route.dto)) this.checkAgainstDto(route, culprit);
  }

  private endpoints(): Endpoint[] {
    const controllers = this.discovery.getControllers().map(({ metatype }) => metatype as Type);
    return [...new Set(controllers)].flatMap((controller) =>
      handlersOf(controller).map((handler) => ({
        controller,
        method: handler.method,
        culprit: `${controller.name}.${handler.name}`,
        route: routeOf(controller, handler),
      })),
    );
  }

  private checkOptions({ controller, culprit }: Endpoint, route: Route): void {
    const rows = Reflect.getMetadata(ROUTE_KEYS.rows, controller, route.name) as object | undefined;
    assertOptions(rows ?? {}, ROWS_OPTIONS, culprit);
    if (route.envelope !== undefined) assertEnvelope(route.envelope, culprit);
    for (const layer of route.paging) if (layer !== undefined) assertPaging(layer, culprit);
    if (!rows) return;
    const filters = route.rows?.filters ?? Object.keys(namedFiltersOf(route.list));
    const reserved = reservedParameters(pagingOf([this.runtime.options.paging, ...route.paging]));
    const taken = filters.find((name) => reserved.includes(name));
    if (taken !== undefined) {
      const cause = `the filter "${taken}" is a parameter of every list`;
      throw new SerializerConfigError(culprit, cause, 'Rename it, as in `filters: { name: path }`');
    }
    const twice = reserved.find((name, index) => reserved.indexOf(name) !== index);
    if (twice !== undefined) {
      const cause = `two query parameters are named "${twice}"`;
      throw new SerializerConfigError(culprit, cause, 'Rename one in `paging.params`');
    }
  }

  private checkAgainstDto(route: Route, culprit: string): void {
    const { runtime } = this;
    const boundDto = runtime.boundDto(route.dto, { fields: route.options.fields });
    const { table } = boundDto;
    const action = route.action ?? 'list';
    for (const key of orderingKeys(route.list.defaultOrdering))
      planChosenPath(boundDto, action, key.replace(/^-/, ''), 'ordering');
    for (const [name, filter] of Object.entries(namedFiltersOf(route.list)))
      planNamedFilter(boundDto, action, name, filter);

    const { style } = pagingOf([runtime.options.paging, ...route.paging]);
    const toggles = Object.entries(route.toggles);
    const needsKey = {
      etag: route.etag,
      toggles: toggles.length,
      cursor: route.rows && style === 'cursor',
    };
    const [option] = Object.entries(needsKey).find(([, isUsed]) => isUsed) ?? [];
    if (option && !table?.primary.length) {
      const cause = `\`${option}\` needs an entity with a primary key, which ${route.dto.name} lacks`;
      throw new SerializerConfigError(culprit, cause, 'Turn it off for this route');
    }
    for (const [name, toggle] of toggles) planToggle(runtime.planner, table!, name, toggle);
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

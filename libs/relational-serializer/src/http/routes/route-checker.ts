import { Injectable, Logger, type OnModuleInit, type Type } from '@nestjs/common';
import { SerializerConfigError } from '../../errors.js';
import { assertPolicies } from '../../plan/compile/checks/policy-checks.js';
import { assertRuleStated } from '../../plan/compile/checks/row-rules.js';
import { checkOptions } from '../../plan/compile/option-types.js';
import { assertAction, everyActionSet } from '../../plan/model/actions.js';
import { listedPathOf } from '../../plan/model/client-path.js';
import type { BoundDto } from '../../plan/model/plan.js';
import { namedFiltersOf, planNamedFilter } from '../../read/list/filters/named-filters.js';
import { LIST_OPTIONS, listedPaths } from '../../read/list/list-options.js';
import { orderingKeys } from '../../read/list/ordering.js';
import { hiddenSortKeyOf } from '../../read/list/paging/hidden-sort-keys.js';
import { assertPaging, reservedParameters } from '../../read/list/paging/paging.js';
import { planChosenPath } from '../../read/list/paths/chosen-path.js';
import { assertNotMasked } from '../../read/list/paths/visible-path.js';
import { addUnindexedKeys } from '../../read/missing-indexes.js';
import type { ConfigErrors } from '../../values/config-errors.js';
import { cached } from '../../values/objects.js';
import { assertConvention } from '../conventions/conventions.js';
import { Runtime } from '../module/runtime.js';
import { assertEnvelope } from '../response/envelope.js';
import { ROUTE_KEYS, sendsOwnResponse } from './metadata.js';
import { ROUTE_OPTION_TYPES } from './option-types.js';
import { type Endpoint, RouteTable } from './route-table.js';
import { requirePrimaryKey, type Route } from './route.js';

const SERIALIZER_OPTIONS = [
  'key',
  'fields',
  'clientFields',
  'useLoaded',
  'checkOutput',
  'envelope',
  'paging',
  'convention',
  'etag',
  'usePrimary',
];
const ROWS_OPTIONS = [...LIST_OPTIONS, 'envelope', 'paging', 'toggles', 'summary'];

/** Checks every route of the route table before the app listens. */
@Injectable()
export class RouteChecker implements OnModuleInit {
  private readonly unindexedKeys = new Set<string>();
  private readonly checkedOptions = new Map<Type, Set<unknown>>();

  constructor(
    private readonly runtime: Runtime,
    private readonly table: RouteTable,
  ) {}

  async onModuleInit(): Promise<void> {
    const { runtime } = this;
    for (const database of runtime.databases()) await database.readIndexes();
    this.checkRoutes();
    for (const database of runtime.databases()) await runtime.checkClock(database.session());
    if (this.unindexedKeys.size > 0) {
      new Logger('RelationalSerializerModule').warn(
        `DTOs load rows by foreign keys that have no index, so each load scans a table: ${[...this.unindexedKeys].join(', ')}. Add @Index() to each`,
      );
    }
  }

  /** Throws one error for all mistakes of the module, the policies, the routes and their DTOs. */
  checkRoutes(): void {
    const { runtime, table } = this;
    this.checkedOptions.clear();
    runtime.planner.checkAll((errors) => {
      for (const { mistakes } of [runtime, table]) errors.attempt(() => mistakes.throwIfAny());
      for (const { dataSource } of runtime.databases())
        errors.attempt(() => assertPolicies(dataSource));
      for (const endpoint of table.endpoints)
        errors.attempt(() => this.checkEndpoint(endpoint, errors));
    });
  }

  private checkEndpoint(endpoint: Endpoint, errors: ConfigErrors): void {
    const { runtime, table } = this;
    const { route } = endpoint;
    if (!route) return assertNeedsNoDto(endpoint);
    this.checkOptions(endpoint, route, errors);
    // A DTO whose database only a request can tell is checked at its first use.
    if (![route.dto, route.input?.dto ?? route.dto].every((dto) => runtime.hasTableAtBoot(dto)))
      return;
    this.checkAgainstDto(route, errors);
    if (table.unprepared.has(route.controller)) return;
    for (const feature of table.featuresOf(route)) errors.attempt(() => feature.check?.());
  }

  private checkOptions(endpoint: Endpoint, route: Route, errors: ConfigErrors): void {
    const { knownActions } = this.runtime.planner;
    const { culprit, dto, action, declared } = route;
    const check = (options: object = {}, allowed: readonly string[]): unknown =>
      checkOptions(options, { allowed, types: ROUTE_OPTION_TYPES }, culprit, errors);
    // What a class or a resource gives all of its handlers is one mistake, not one for each.
    const seen = cached(this.checkedOptions, route.controller, () => new Set<unknown>());
    const isNew = (value: unknown): boolean => seen.size < seen.add(value).size;
    if (isNew(declared.options)) check(declared.options, SERIALIZER_OPTIONS);
    check(route.input, ['dto', 'bulk']);
    check(route.rows, ROWS_OPTIONS);
    if (action !== undefined) errors.attempt(() => assertAction(action, knownActions, culprit));
    for (const { envelope, paging } of declared.shapes) {
      if (envelope !== undefined && isNew(envelope))
        errors.attempt(() => assertEnvelope(envelope, culprit));
      if (paging !== undefined && isNew(paging))
        errors.attempt(() => assertPaging(paging, culprit));
    }
    const { convention, shapes } = declared;
    const ofConvention = [convention, shapes.map(({ envelope, paging }) => [envelope, paging])];
    if (isNew(JSON.stringify(ofConvention)))
      errors.attempt(() => assertConvention(convention, shapes, culprit));
    if (route.rows) errors.attempt(() => assertParametersDiffer(route));
    if (sendsOwnResponse(route.controller, endpoint)) {
      errors.add(
        new SerializerConfigError(
          culprit,
          `it takes @Res() or @Next(), so what it sends does not pass through ${dto.name}`,
          'Use @Res({ passthrough: true }) and return the rows, or mark it @UseSerializer(null)',
        ),
      );
    }
  }

  private checkAgainstDto(route: Route, errors: ConfigErrors): void {
    const { runtime } = this;
    const { knownActions } = runtime.planner;
    const { input, list, action } = route;
    const inputDto = errors.attempt(
      () => typeof input?.dto === 'function' && runtime.boundDto(input.dto),
    );
    const boundDto = runtime.boundDto(route.dto, route.options.fields);
    for (const actions of everyActionSet(knownActions)) boundDto.plan(actions);
    for (const one of [boundDto, inputDto || boundDto])
      errors.attempt(() => assertRuleStated(one, 'scope'));
    const isToggle = action !== undefined && Object.hasOwn(route.toggles, action);
    if (input || (route.rows && route.method === 'DELETE' && !isToggle))
      errors.attempt(() => assertRuleStated(inputDto || boundDto, 'allow'));
    addUnindexedKeys(boundDto, action ?? 'retrieve', this.unindexedKeys);

    const listing = action ?? 'list';
    for (const use of route.rows ? (['filters', 'ordering', 'search'] as const) : []) {
      for (const path of listedPaths(list, use))
        errors.attempt(() => {
          if (use !== 'search' || !planChosenPath(boundDto, listing, path, use).isOfEntity)
            assertNotMasked(boundDto, listing, path, use);
        });
    }
    for (const key of orderingKeys(list.defaultOrdering))
      errors.attempt(() => planChosenPath(boundDto, listing, key.replace(/^-/, ''), 'ordering'));
    for (const [name, filter] of namedFiltersOf(list))
      errors.attempt(() => planNamedFilter(boundDto, listing, name, filter));
    if (!route.rows) return;
    errors.attempt(() =>
      assertParametersDiffer(route, (path) => listedPathOf(boundDto, listing, path)),
    );
    if (route.paging.style === 'cursor') errors.attempt(() => this.checkCursors(route, boundDto));
  }

  private checkCursors(route: Route, boundDto: BoundDto): void {
    requirePrimaryKey(route, boundDto, 'cursor');
    const hidden = mayPage(route) && hiddenSortKeyOf(boundDto, route.action ?? 'list', route.list);
    if (hidden)
      this.runtime.secret.assertGiven(
        route.culprit,
        `its cursors hold "${hidden}", which a user may not read`,
      );
  }
}

/** Whether a handler may answer with a page. A path that ends in a parameter names one row. */
function mayPage({ method, paths, action }: Route): boolean {
  const namesRow = action === 'retrieve' || paths.every((path) => /:\w+$/.test(path));
  return method === 'GET' && (action === 'list' || !namesRow);
}

function assertNeedsNoDto({ controller, name }: Endpoint): void {
  if (
    ![ROUTE_KEYS.input, ROUTE_KEYS.rows].some((key) => Reflect.hasMetadata(key, controller, name))
  )
    return;
  throw new SerializerConfigError(
    `${controller.name}.${name}`,
    'it takes @Input or @Rows but has no DTO',
    'Add @UseSerializer(Dto)',
  );
}

function assertParametersDiffer(
  { list, paging, culprit }: Route,
  spelt = (path: string): string => path,
): void {
  const filters = [
    ...new Set(listedPaths(list, 'filters').map(spelt)),
    ...namedFiltersOf(list).map(([name]) => name),
  ];
  const repeated = filters.find((name, index) => filters.indexOf(name) !== index);
  if (repeated !== undefined)
    throw new SerializerConfigError(culprit, `two filters are named "${repeated}"`, 'Rename one');
  const reserved = reservedParameters(paging);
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

import { Injectable, Logger, type OnModuleInit } from '@nestjs/common';
import { SerializerConfigError } from '../../errors.js';
import { planChosenPath } from '../../list/chosen-path.js';
import { planQueryPath } from '../../list/field-path.js';
import { namedFiltersOf, planNamedFilter } from '../../list/named-filters.js';
import { LIST_OPTIONS } from '../../list/options.js';
import { orderingKeys } from '../../list/ordering.js';
import { assertPaging, reservedParameters } from '../../list/paging/paging.js';
import { addUnindexedKeys } from '../../load/missing-indexes.js';
import { assertOptions } from '../../plan/compile/options.js';
import { noteWrites } from '../../plan/compile/strict/hazards.js';
import { assertAction, everyActionSet } from '../../plan/model/actions.js';
import { assertConvention } from '../conventions/conventions.js';
import { assertEnvelope } from '../envelope.js';
import { Runtime } from '../runtime.js';
import { ROUTE_KEYS, sendsOwnResponse } from './metadata.js';
import { RouteTable, type Endpoint } from './route-table.js';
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

  constructor(
    private readonly runtime: Runtime,
    private readonly table: RouteTable,
  ) {}

  async onModuleInit(): Promise<void> {
    const { runtime, table } = this;
    if (table.failure) throw table.failure as Error;
    const { envelope, paging, convention, strict } = runtime.options;
    if (envelope !== undefined) assertEnvelope(envelope, 'RelationalSerializerModule');
    if (paging !== undefined) assertPaging(paging, 'RelationalSerializerModule');
    assertConvention(convention, [], 'RelationalSerializerModule');
    for (const database of runtime.databases()) await database.readIndexes();
    for (const endpoint of table.endpoints) {
      const { route } = endpoint;
      if (!route) {
        assertNeedsNoDto(endpoint);
        continue;
      }
      this.checkOptions(endpoint, route);
      // A DTO whose database only a request can tell is checked at its first use.
      if (![route.dto, route.input?.dto ?? route.dto].every((dto) => runtime.hasTableAtBoot(dto)))
        continue;
      this.checkAgainstDto(route);
      for (const feature of table.featuresOf(route)) feature.check?.();
    }
    if (strict === undefined) this.warnOfStrict();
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

  private checkOptions(endpoint: Endpoint, route: Route): void {
    const { knownActions, strictness } = this.runtime.planner;
    const { culprit, dto, action, declared } = route;
    assertOptions(route.options, SERIALIZER_OPTIONS, culprit);
    assertOptions(route.input ?? {}, ['dto', 'bulk'], culprit);
    assertOptions(route.rows ?? {}, ROWS_OPTIONS, culprit);
    if (action !== undefined) assertAction(action, knownActions, culprit);
    for (const { envelope, paging } of declared.shapes) {
      if (envelope !== undefined) assertEnvelope(envelope, culprit);
      if (paging !== undefined) assertPaging(paging, culprit);
    }
    assertConvention(declared.convention, declared.shapes, culprit);
    if (route.rows) assertParametersDiffer(route);
    if (sendsOwnResponse(route.controller, endpoint)) {
      strictness.refuse(
        culprit,
        `it takes @Res() or @Next(), so what it sends does not pass through ${dto.name}`,
        'Use @Res({ passthrough: true }) and return the rows, or mark it @UseSerializer(null)',
      );
    }
  }

  private checkAgainstDto(route: Route): void {
    const { runtime } = this;
    const { knownActions, strictness } = runtime.planner;
    const { input, list, action } = route;
    const boundDto = runtime.boundDto(route.dto, route.options.fields);
    for (const actions of everyActionSet(knownActions)) boundDto.plan(actions);
    addUnindexedKeys(boundDto, action ?? 'retrieve', this.unindexedKeys);
    if (input) noteWrites(strictness, input.dto ? runtime.boundDto(input.dto) : boundDto);

    const listing = action ?? 'list';
    for (const use of route.rows ? (['filters', 'ordering', 'search'] as const) : []) {
      const paths: unknown = list[use];
      if (Array.isArray(paths))
        for (const path of paths as string[]) planQueryPath(boundDto, listing, path, use);
    }
    for (const key of orderingKeys(list.defaultOrdering))
      planChosenPath(boundDto, listing, key.replace(/^-/, ''), 'ordering');
    for (const [name, filter] of Object.entries(namedFiltersOf(list)))
      planNamedFilter(boundDto, listing, name, filter);
    if (route.rows && route.paging.style === 'cursor') requirePrimaryKey(route, boundDto, 'cursor');
  }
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

function assertParametersDiffer({ list, paging, culprit }: Route): void {
  const filters = Array.isArray(list.filters)
    ? (list.filters as string[])
    : Object.keys(namedFiltersOf(list));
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

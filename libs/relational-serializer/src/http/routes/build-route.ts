import { RequestMethod, type Type } from '@nestjs/common';
import { NEST_KEYS } from '../../internals/nest.js';
import type { ListOptions } from '../../read/list/list-options.js';
import { pagingOf } from '../../read/list/paging/paging.js';
import { soundOptions } from '../../plan/compile/option-types.js';
import { isNil, listOf } from '../../values/objects.js';
import { conventionNamed } from '../conventions/conventions.js';
import { listEnvelope } from '../response/envelope.js';
import type { RelationalSerializerOptions } from '../module/module-options.js';
import { extensionOf, type Handler, queriesOf, ROUTE_KEYS } from './metadata.js';
import { ROUTE_OPTION_TYPES } from './option-types.js';
import type {
  InputOptions,
  RowsOptions,
  ShapeOptions,
  UseSerializerOptions,
} from './route-options.js';
import type { Route } from './route.js';

/** Works out a handler's route, unless it has no DTO. */
export function buildRoute(
  controller: Type,
  handler: Handler,
  app: RelationalSerializerOptions,
): Route | undefined {
  const { name, method, owner } = handler;
  const ofHandler = (key: string): unknown =>
    Reflect.getMetadata(key, method) ?? Reflect.getOwnMetadata(key, owner, name);
  const use = (ofHandler(ROUTE_KEYS.serializer) ??
    Reflect.getMetadata(ROUTE_KEYS.serializer, controller)) as
    { dto: Type | null; options: UseSerializerOptions } | undefined;
  if (!use?.dto) return undefined;
  const { dto } = use;
  const extension = extensionOf(controller);
  const defaults = extension?.defaultsFor(name, dto);
  const {
    envelope: ownEnvelope,
    paging: ownPaging,
    convention: named,
    etag,
    usePrimary,
    ...options
  } = sound(use.options);
  options.fields &&= Object.freeze({ ...options.fields });
  const rows = Reflect.getMetadata(ROUTE_KEYS.rows, controller, name) as RowsOptions | undefined;
  const ownConvention = named ?? defaults?.convention;
  const declared = {
    options: use.options,
    convention: ownConvention ?? app.convention,
    shapes: [
      defaults ?? {},
      { envelope: ownEnvelope, paging: ownPaging },
      rows ?? {},
    ] as ShapeOptions[],
  };
  const convention = conventionNamed(declared.convention);
  const layers: ShapeOptions[] = [
    { paging: convention.defaultPaging },
    app,
    ...declared.shapes,
    convention.shapes ?? {},
  ];
  const envelope = layers.findLast((layer) => !isNil(layer.envelope))?.envelope;
  const paging = pagingOf(layers.map((layer) => layer.paging));
  const tagged = etag ?? defaults?.etag;
  const toggles = Object.keys(rows?.toggles ?? {});

  return {
    controller,
    name,
    method: RequestMethod[ofHandler(NEST_KEYS.method) as RequestMethod],
    paths: listOf(ofHandler(NEST_KEYS.path) as string | string[]),
    culprit: `${controller.name}.${name}`,
    dto,
    options,
    action:
      (ofHandler(ROUTE_KEYS.action) as string | undefined) ??
      (toggles.length === 1 ? toggles[0] : undefined),
    input: Reflect.getMetadata(ROUTE_KEYS.input, controller, name) as InputOptions | undefined,
    rows,
    list: listOptionsOf(controller, name, sound(rows ?? {}), defaults?.list),
    envelope,
    pageEnvelope: listEnvelope(envelope, paging.style),
    paging,
    convention,
    hasConventionErrors: ownConvention !== undefined || !app.errorFactory,
    declared,
    summary: rows?.summary ?? defaults?.summary,
    etag: tagged ? { dto: defaults?.dto ?? dto, isRequired: tagged === 'required' } : undefined,
    usePrimary: usePrimary ?? defaults?.usePrimary,
    toggles: { ...defaults?.toggles, ...rows?.toggles },
    partialPut: defaults?.partialPut ?? convention.partialPut,
    isGenerated: extension?.isGenerated(controller, name) ?? false,
    isSse: Boolean(ofHandler(NEST_KEYS.sse)),
  };
}

/** Leaves out options of the wrong type, which the check at boot reports. */
function sound<Options extends object>(options: Options): Options {
  return soundOptions(options, { allowed: Object.keys(options), types: ROUTE_OPTION_TYPES });
}

/** A handler's list options. A `@Rows` that names no field keeps those of its resource. */
function listOptionsOf(
  controller: Type,
  name: string,
  own: ListOptions,
  inherited?: ListOptions,
): Route['list'] {
  const queries = queriesOf(controller, name);
  const namesFields = own.filters ?? own.ordering ?? own.defaultOrdering ?? own.search;
  const {
    filters,
    ordering,
    defaultOrdering,
    search,
    otherParams = [],
  } = (!namesFields && inherited) || own;
  const read = queries.filter((query) => typeof query === 'string');
  return {
    filters,
    ordering,
    defaultOrdering,
    search,
    otherParams: [...otherParams, ...(own.otherParams ?? []), ...read],
    takesAnyParam: inherited !== undefined && read.length < queries.length,
  };
}

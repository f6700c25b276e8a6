import type { Runtime } from '../http/module/runtime.js';
import type { OperationDraft } from '../http/routes/operation-draft.js';
import type { RouteFeature } from '../http/routes/route-part.js';
import { actionOfMethod, type Route } from '../http/routes/route.js';
import { freezesOn } from '../plan/access/freezes.js';
import type { BoundDto } from '../plan/model/plan.js';
import type { JsonSchema } from '../values/value-type.js';
import { capitalised, type Components } from './components.js';
import { objectOf } from './json-schema.js';
import { listParameters, type Parameter, selectionParameters } from './parameters.js';
import { requestBody } from './request-body.js';
import { responseSchema } from './response-schema.js';
import {
  COUNT_HEADER,
  errorContent,
  json,
  listSchema,
  OMITTED_HEADER,
  RETRY_HEADER,
  under,
} from './responses.js';

/** The parts of an OpenAPI operation that a serializer decides. */
export interface ApiOperation {
  operationId?: string;
  summary?: string;
  parameters?: Parameter[];
  requestBody?: unknown;
  responses: Record<string, { description?: string; content?: unknown; headers?: object }>;
}

/** One operation of a document, and the route that serves it. */
export interface DescribedRoute {
  readonly method: string;
  readonly path: string;
  readonly operation: ApiOperation;
  readonly route: Route;
  readonly features: readonly RouteFeature[];
  readonly status: number;
}

const STRING = { type: 'string' };

/** Fills in an operation. Whatever the app has described itself is kept. */
export function describe(runtime: Runtime, components: Components, given: DescribedRoute): void {
  const draft = draftOf(given);
  const endpoint = draft.isAboutMany || draft.isInTrash ? given : withStatusOfConvention(given);
  const { path, operation, route, status } = endpoint;

  const { action, isList, showsAsUpdate } = draft;
  const controller = route.controller.name.replace(/Controller$/, '');
  components.places = [controller, controller + capitalised(route.name)];
  const shown = runtime.describe(
    route.dto,
    { fields: route.options.fields, showsAsUpdate },
    action,
  );
  const { boundDto } = shown;
  const { convention } = route;

  const inPath = [...path.matchAll(/\{(\w+)\}/g)].map(([, name]): Parameter => ({
    name,
    in: 'path',
    required: true,
    schema: draft.pathSchemas[name] ?? STRING,
  }));
  const parameters = [
    ...inPath,
    ...(isList && route.rows
      ? (convention.describeList(
          listParameters(
            shown,
            convention.listOptions(shown, draft.list),
            draft.paging,
            draft.hasPeriods,
          ),
        ) as Parameter[])
      : []),
    ...draft.queryParameters.map((parameter): Parameter => ({
      required: false,
      ...parameter,
      in: 'query',
    })),
    ...Object.entries(draft.requestHeaders).map(([name, header]): Parameter => ({
      name,
      in: 'header',
      ...header,
    })),
    ...(status === 204 || !draft.takesFields ? [] : selectionParameters(boundDto, action)),
  ];
  const described = operation.parameters ?? [];
  operation.parameters = [
    ...described,
    ...parameters.filter(
      ({ name, in: where }) => !described.some((own) => own.name === name && own.in === where),
    ),
  ];
  const takesBody = draft.declaredAction ? draft.declaredAction.input : route.input;
  if (takesBody) operation.requestBody ??= requestBody(runtime, components, route, draft);
  // From version 8, Swagger numbers a handler's paths.
  operation.operationId &&= operation.operationId.replace(/\[\d+\]|$/, draft.idSuffix ?? '');
  operation.summary ||=
    draft.summary ??
    summaryOf(endpoint, isList ? 'list' : action, boundDto.table?.label, draft.verb);
  describeResponses(runtime, components, endpoint, draft, boundDto);
}

/** A DELETE that answers with its row is a 200, although its handler says 204. */
function withStatusOfConvention(endpoint: DescribedRoute): DescribedRoute {
  const { route, method, status, operation } = endpoint;

  if (!route.convention.destroyShowsRow || method !== 'DELETE' || status !== 204 || !route.rows)
    return endpoint;
  delete operation.responses[204];
  return { ...endpoint, status: 200 };
}

/** What the route's features say of an operation. */
function draftOf({ method, path, route, features }: DescribedRoute): OperationDraft {
  // What a GET returns is not known here, so its path has to tell.
  const action =
    route.action ?? actionOfMethod(method) ?? (path.endsWith('}') ? 'retrieve' : 'list');
  const draft: OperationDraft = {
    method,
    path,
    action,
    isList:
      method === 'GET' && (action === 'list' || (action !== 'retrieve' && !path.includes('}'))),
    pathSchemas: {},
    requestHeaders: {},
    queryParameters: [],
    responseHeaders: {},
    createdHeaders: {},
    statuses: {},
    setByServer: [],
    list: route.list,
    paging: route.paging,
    takesFields: route.options.clientFields !== false,
  };
  for (const feature of features) feature.describe?.(draft);
  return draft;
}

function describeResponses(
  runtime: Runtime,
  components: Components,
  { method, path, operation, route, status }: DescribedRoute,
  draft: OperationDraft,
  boundDto: BoundDto,
): void {
  const respond = (
    code: number | string,
    description: string,
    content?: object,
    headers: object = {},
  ): void => {
    const own = operation.responses[code];
    operation.responses[code] = {
      ...own,
      description: own?.description || description,
      content: own?.content ?? content,
      ...(Object.keys(headers).length > 0 && { headers: { ...headers, ...own?.headers } }),
    };
  };
  const { countHeader, destroyShowsRow, errors } = route.convention;
  const isDestroy = destroyShowsRow && draft.action === 'destroy';
  const ownErrors =
    route.hasConventionErrors &&
    errors &&
    json(components.add('error', ['InputErrors'], errors.schema));
  const isWrite = method !== 'GET' && method !== 'HEAD';
  if (status === 204) {
    respond(status, 'No content');
  } else {
    const row = (): JsonSchema =>
      responseSchema(components, boundDto, isDestroy ? 'retrieve' : draft.action);
    const body = draft.content ?? json(bodySchema(route, row(), draft));
    const counted = countHeader &&
      draft.isList &&
      !draft.content && { [countHeader]: COUNT_HEADER };
    const headers = { ...draft.responseHeaders, ...counted, ...(isWrite && OMITTED_HEADER) };
    if (status !== 201) respond(status, 'OK', body, headers);
    if (status === 201 || draft.mayCreate)
      respond(201, 'Created', body, { ...headers, ...draft.createdHeaders });
  }

  const stores = isWrite && boundDto.table !== undefined;
  const statuses = {
    ...((route.input ?? status !== 204) && { 400: 'The request has mistakes' }),
    ...(stores && { 403: 'This user may not do this' }),
    ...(path.includes('}') && { 404: 'No such row, or none that this user may see' }),
    ...(stores && {
      409: [
        draft.action === 'destroy'
          ? 'Other rows still need this one'
          : 'Other writes got in the way',
        ...(freezesOn(runtime.settings, boundDto.table!).some(({ steps }) => steps.length > 0)
          ? ['a related row has made this one read-only']
          : []),
      ].join(', or '),
    }),
    ...(route.input && {
      413: 'The body is too large',
      415: 'The content type or charset is not supported',
    }),
    ...draft.statuses,
    default: 'Any other refusal',
  };
  for (const [key, description] of Object.entries(statuses)) {
    const code = key === 'default' ? key : Number(key);
    if (code !== 'default' && code < 400)
      respond(code, description, undefined, draft.responseHeaders);
    else
      respond(
        code,
        description,
        ownErrors || errorContent(runtime.options, components, code),
        code === 409 ? RETRY_HEADER : {},
      );
  }
}

/** The schema of a response: its rows inside the route's envelope, or under its `key`. */
function bodySchema(
  route: Route,
  row: JsonSchema,
  { isList, takesLists, isAboutMany }: OperationDraft,
): JsonSchema {
  const { key } = route.options;
  if (isList && route.rows) return listSchema(route.pageEnvelope, row);
  const envelope = (key === undefined && route.envelope) || {};
  const [one, list] = [under(envelope.row, row), listSchema(envelope, row)];
  const rows = isList || isAboutMany ? list : takesLists ? { anyOf: [one, list] } : one;
  return key === undefined ? rows : objectOf({ [key]: rows }, [key]);
}

/** `SurfGroup` or `surf-groups` as plain words. */
function words(name: string): string {
  return name
    .replace(/([a-z\d])([A-Z])/g, '$1 $2')
    .replace(/[-_]/g, ' ')
    .toLowerCase();
}

/** A line that says what an operation does, such as "Retrieve one surf group". */
function summaryOf(
  { method, path, route }: { method: string; path: string; route: Route },
  action: string,
  entity: string | undefined,
  verb?: string,
): string {
  if (entity === undefined) return capitalised(words(route.name));
  const row = `one ${words(entity)}`;
  if (verb) return `${capitalised(words(verb))} ${row}`;
  if (action === 'list') {
    const collection = path.split('/').findLast((segment) => segment && !segment.startsWith('{'));
    return `List ${words(collection ?? entity)}`;
  }
  if (action === 'update' && method === 'PATCH') return `Update part of ${row}`;
  return `${capitalised(words(action === 'destroy' ? 'delete' : action))} ${row}`;
}

import { pagingOf } from '../list/paging/paging.js';
import { listEnvelope } from '../nest/contract/envelope.js';
import { actionOfMethod, isPartial, type Route } from '../nest/route.js';
import type { Runtime } from '../nest/runtime.js';
import { shownType } from '../plan/compile/content/field-type.js';
import { nestedDtoOf, writtenValue, type BoundDto } from '../plan/model/plan.js';
import { keyColumn } from '../resource/keys.js';
import { sameValue } from '../values/objects.js';
import type { JsonSchema } from '../values/value-type.js';
import type { Components } from './components.js';
import { objectOf } from './json-schema.js';
import {
  conditionalHeader,
  listParameters,
  selectionParameters,
  type Parameter,
} from './parameters.js';
import { requestSchema } from './request-schema.js';
import { responseSchema } from './response-schema.js';
import { errorContent, HEADERS, json, listSchema, under } from './responses.js';
import { summaryOf } from './summary.js';

/** The parts of an OpenAPI operation that a serializer decides. */
export interface Operation {
  operationId?: string;
  summary?: string;
  parameters?: Parameter[];
  requestBody?: unknown;
  responses: Record<string, { description?: string; content?: unknown; headers?: object }>;
}

/** One operation of a document, and the route that serves it. */
export interface Endpoint {
  readonly method: string;
  readonly path: string;
  readonly operation: Operation;
  readonly route: Route;
  readonly status: number;
}

const STRING = { type: 'string' };

/** Fills in an operation. Whatever the app has described itself is kept. */
export function describe(runtime: Runtime, components: Components, endpoint: Endpoint): void {
  const { method, path, operation, route, status } = endpoint;
  const { dto, options, input, rows, extension } = route;
  const boundDto = runtime.boundDto(dto, { fields: options.fields });
  // What a GET returns is not known here, so its path has to tell.
  const action =
    route.action ?? actionOfMethod(method) ?? (path.endsWith('}') ? 'retrieve' : 'list');
  const isList =
    method === 'GET' && (action === 'list' || (action !== 'retrieve' && !path.includes('}')));
  const isPaged = isList && rows !== undefined;
  const isTagged = route.etag !== undefined && !isList;
  const checksTag =
    isTagged &&
    ['PUT', 'PATCH', 'DELETE'].includes(method) &&
    !Object.hasOwn(route.toggles, action);

  const inPath = [...path.matchAll(/\{(\w+)\}/g)].map(([, name]): Parameter => {
    const key = extension?.keys[name];
    const schema = key
      ? shownType(keyColumn(runtime, key.dto, key.lookup), undefined).schema
      : STRING;
    return { name, in: 'path', required: true, schema };
  });
  const parameters = [
    ...inPath,
    ...(isPaged
      ? listParameters(
          boundDto,
          action,
          route.list,
          pagingOf([runtime.options.paging, ...route.paging]),
        )
      : []),
    ...(isTagged && method === 'GET' ? [conditionalHeader('If-None-Match', false)] : []),
    // A PUT that creates its row has no tag to send.
    ...(checksTag
      ? [
          conditionalHeader(
            'If-Match',
            route.etag!.isRequired && !(method === 'PUT' && extension?.createsOnPut),
          ),
        ]
      : []),
    ...(status === 204 || options.clientFields === false
      ? []
      : selectionParameters(boundDto, action)),
  ];
  const described = operation.parameters ?? [];
  operation.parameters = [
    ...described,
    ...parameters.filter(
      ({ name, in: where }) => !described.some((own) => own.name === name && own.in === where),
    ),
  ];
  if (input) operation.requestBody ??= requestBody(runtime, components, endpoint, action);
  operation.summary ||= summaryOf(endpoint, isList ? 'list' : action, boundDto.table?.label);

  const respond = (
    code: number | string,
    description: string,
    content?: object,
    headers: (keyof typeof HEADERS | false | undefined)[] = [],
  ): void => {
    const own = operation.responses[code];
    const sent = headers.flatMap((name) => (name ? [[name, HEADERS[name]] as const] : []));
    operation.responses[code] = {
      ...own,
      description: own?.description || description,
      content: own?.content ?? content,
      ...(sent.length > 0 && { headers: { ...Object.fromEntries(sent), ...own?.headers } }),
    };
  };
  const isWrite = method !== 'GET' && method !== 'HEAD';
  if (status === 204) {
    respond(status, 'No content');
  } else {
    const row = responseSchema(components, boundDto, action);
    const body = json(bodySchema(runtime, route, row, isPaged ? 'page' : isList ? 'list' : 'row'));
    const headers = [isTagged && 'ETag', isWrite && 'Serializer-Omitted'] as const;
    const created = [...headers, extension?.sendsLocation(route) && 'Location'] as const;
    respond(
      status,
      status === 201 ? 'Created' : 'OK',
      body,
      status === 201 ? [...created] : [...headers],
    );
    if (method === 'PUT' && extension?.createsOnPut) respond(201, 'Created', body, [...created]);
    if (isTagged && !isWrite) respond(304, 'The response has not changed', undefined, ['ETag']);
  }

  const refuse = (code: number | 'default', description: string): void =>
    respond(code, description, errorContent(runtime.options, components, code), [
      code === 409 && 'Retry-After',
    ]);
  const stores = isWrite && boundDto.table !== undefined;
  if (input || status !== 204) refuse(400, 'The request has mistakes');
  if (stores || extension?.protectedDto) refuse(403, 'This user may not do this');
  if (inPath.length > 0) refuse(404, 'No such row, or none that this user may see');
  if (stores)
    refuse(
      409,
      action === 'destroy' ? 'Other rows still need this one' : 'Other writes got in the way',
    );
  if (checksTag) refuse(412, 'The row has changed since it was read');
  if (input) refuse(413, 'The body is too large');
  if (input) refuse(415, 'The content type or charset is not supported');
  if (checksTag && route.etag!.isRequired) refuse(428, '`If-Match` is missing');
  refuse('default', 'Any other refusal');
}

/** The schema of a response: its rows inside the route's envelope, or under its `key`. */
function bodySchema(
  { options: app }: Runtime,
  { options: { key }, envelope: own, paging, input }: Route,
  row: JsonSchema,
  shape: 'page' | 'list' | 'row',
): JsonSchema {
  const { style } = pagingOf([app.paging, ...paging]);
  if (shape === 'page') return listSchema(listEnvelope(own ?? app.envelope, style), row);
  const envelope = key === undefined ? (own ?? app.envelope ?? {}) : {};
  const [one, list] = [under(envelope.row, row), listSchema(envelope, row)];
  const rows = shape === 'list' ? list : input?.bulk ? { anyOf: [one, list] } : one;
  return key === undefined ? rows : objectOf({ [key]: rows }, [key]);
}

function requestBody(
  runtime: Runtime,
  components: Components,
  { method, route }: Endpoint,
  action: string,
): object {
  const { input, extension, options } = route;
  const boundDto = input?.dto
    ? runtime.boundDto(input.dto)
    : runtime.boundDto(route.dto, { fields: options.fields });
  const parent = extension?.parentRelation;
  const setByServer =
    parent && boundDto.table ? runtime.planner.serverField(boundDto.table, parent).writes : [];
  const isNew = action === 'create' || (action !== 'update' && method === 'POST' && !route.rows);
  const schemaOf = (withFiles: boolean): JsonSchema => {
    const one = requestSchema(components, boundDto, {
      action,
      isNew,
      partial: isPartial(route, method),
      withFiles,
      setByServer,
      parentFields: [],
    });
    const rows = input?.bulk && !withFiles ? { anyOf: [one, { type: 'array', items: one }] } : one;
    return under((route.envelope ?? runtime.options.envelope)?.body, rows);
  };
  const plain = schemaOf(false);
  const form = takesFiles(boundDto, action) && schemaOf(true);
  const multipart = form && !sameValue(form, plain) && { 'multipart/form-data': { schema: form } };
  return { required: true, content: { ...json(plain), ...multipart } };
}

function takesFiles(boundDto: BoundDto, action: string, seen = new Set<BoundDto>()): boolean {
  if (seen.has(boundDto)) return false;
  seen.add(boundDto);
  return boundDto.plan([action]).fields.some((field) => {
    const { content } = field;
    const nested =
      content.kind !== 'relation' || content.link?.kind === 'owned'
        ? nestedDtoOf(content)
        : undefined;
    return (
      writtenValue(field)?.upload !== undefined ||
      (nested !== undefined && takesFiles(nested, action, seen))
    );
  });
}

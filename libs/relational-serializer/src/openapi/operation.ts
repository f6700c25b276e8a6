import { actionOfMethod, type Route } from '../nest/route.js';
import type { Runtime } from '../nest/runtime.js';
import { shownType } from '../plan/build/content/field-type.js';
import { nestedDtoOf, writtenValue, type BoundDto } from '../plan/model/plan.js';
import { keyColumn } from '../resource/keys.js';
import { sameValue } from '../values/objects.js';
import type { JsonSchema } from '../values/value-type.js';
import type { Components } from './components.js';
import { objectOf } from './json-schema.js';
import { listParameters, selectionParameters, type Parameter } from './parameters.js';
import { requestSchema } from './request-schema.js';
import { responseSchema } from './response-schema.js';

/** The parts of an OpenAPI operation that a serializer has a say in. */
export interface Operation {
  operationId?: string;
  parameters?: Parameter[];
  requestBody?: unknown;
  responses: Record<string, { description?: string; content?: unknown }>;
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
const ISSUE = objectOf(
  {
    path: { type: 'array', items: { anyOf: [STRING, { type: 'integer' }] } },
    code: STRING,
    message: STRING,
  },
  ['path', 'code', 'message'],
);
const ERROR = objectOf(
  {
    statusCode: { type: 'integer' },
    error: STRING,
    message: { anyOf: [{ type: 'array', items: STRING }, STRING] },
    issues: { type: 'array', items: ISSUE },
  },
  ['statusCode', 'message'],
);

const json = (schema: JsonSchema): object => ({ 'application/json': { schema } });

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

  const inPath = [...path.matchAll(/\{(\w+)\}/g)].map(([, name]): Parameter => {
    const key = extension?.keys[name];
    const schema = key
      ? shownType(keyColumn(runtime, key.dto, key.lookup), undefined).schema
      : STRING;
    return { name, in: 'path', required: true, schema };
  });
  const parameters = [
    ...inPath,
    ...(isPaged ? listParameters(boundDto, action, rows) : []),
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

  const respond = (code: number | string, description: string, content?: object): void => {
    const own = operation.responses[code];
    operation.responses[code] = {
      description: own?.description || description,
      content: own?.content ?? content,
    };
  };
  if (status === 204) {
    respond(status, 'No content');
  } else {
    const row = responseSchema(components, boundDto, action);
    const list = { type: 'array', items: row };
    const link = { type: 'string', nullable: true };
    const page = objectOf(
      { count: { type: 'integer' }, next: link, previous: link, results: list },
      ['count', 'next', 'previous', 'results'],
    );
    let body: JsonSchema = isPaged
      ? page
      : isList
        ? list
        : input?.bulk
          ? { anyOf: [row, list] }
          : row;
    if (options.key !== undefined && !isPaged)
      body = objectOf({ [options.key]: body }, [options.key]);
    respond(status, status === 201 ? 'Created' : 'OK', json(body));
    if (method === 'PUT' && extension?.createsOnPut) respond(201, 'Created', json(body));
  }
  const error = json(
    runtime.options.exceptionFactory ? {} : components.add('error', ['SerializerError'], ERROR),
  );
  if (input || status !== 204)
    respond(400, 'The request has mistakes, which `issues` lists', error);
  if (inPath.length > 0) respond(404, 'No such row, or none that this user may see', error);
  if (action === 'destroy') respond(409, 'Other rows still need this one', error);
  respond('default', 'Any other refusal', error);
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
      partial: method === 'PATCH',
      withFiles,
      setByServer,
      parentFields: [],
    });
    return input?.bulk && !withFiles ? { anyOf: [one, { type: 'array', items: one }] } : one;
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

import type { RelationalSerializerOptions } from '../http/module/module-options.js';
import { type EnvelopeOptions, listPartsOf } from '../http/response/envelope.js';
import { PROBLEM_JSON, problemDetails } from '../http/response/problem-details.js';
import { groupBy } from '../values/objects.js';
import type { JsonSchema } from '../values/value-type.js';
import type { Components } from './components.js';
import { objectOf } from './json-schema.js';

const STRING = { type: 'string' };
const INTEGER = { type: 'integer' };
const LINK = { type: 'string', nullable: true };

const ISSUE = {
  path: { type: 'array', items: { anyOf: [STRING, INTEGER] } },
  code: STRING,
  message: STRING,
};
const ERROR = objectOf(
  {
    statusCode: INTEGER,
    error: STRING,
    message: { anyOf: [{ type: 'array', items: STRING }, STRING] },
    issues: { type: 'array', items: objectOf({ ...ISSUE, line: INTEGER }, Object.keys(ISSUE)) },
  },
  ['statusCode', 'message'],
);
const PROBLEM_ISSUE = { ...ISSUE, params: { type: 'object', additionalProperties: true } };
const PROBLEM = objectOf(
  {
    type: STRING,
    title: STRING,
    status: INTEGER,
    detail: STRING,
    code: STRING,
    entity: STRING,
    issues: {
      type: 'array',
      items: objectOf({ ...PROBLEM_ISSUE, line: INTEGER }, Object.keys(PROBLEM_ISSUE)),
    },
  },
  ['type', 'title', 'status', 'detail', 'code', 'issues'],
);

/** The header of a write whose response was too large. */
export const OMITTED_HEADER = {
  'Serializer-Omitted': {
    description: 'What the response leaves out, if it would have been too large.',
    schema: STRING,
  },
};

/** The header that has the number of a list's rows. */
export const COUNT_HEADER = { description: 'The number of rows on all pages.', schema: INTEGER };

/** The header of a 409 that is worth retrying. */
export const RETRY_HEADER = {
  'Retry-After': {
    description: 'The seconds to wait, if other writes got in the way.',
    schema: INTEGER,
  },
};

/** The content of a JSON body. */
export function json(schema: JsonSchema): object {
  return { 'application/json': { schema } };
}

/** The content of an error. What an app's own factory makes cannot be known, so it may be anything. */
export function errorContent(
  options: RelationalSerializerOptions,
  components: Components,
  status: number | 'default',
): object {
  const { errorFactory } = options as Record<string, unknown>;
  if (!errorFactory) return json(components.add('error', ['SerializerError'], ERROR));
  if (errorFactory !== problemDetails) return json({});
  const problem = {
    [PROBLEM_JSON]: { schema: components.add('error', ['ProblemDetails'], PROBLEM) },
  };
  // The app's own errors, such as a guard's, keep their format.
  return status === 'default' ? { ...problem, ...json({}) } : problem;
}

/** An object schema that has each of some schemas at its path. */
function nested(parts: readonly (readonly [readonly string[], JsonSchema])[]): JsonSchema {
  if (parts[0][0].length === 0) return parts[0][1];
  const properties = [...groupBy(parts, ([path]) => path[0])].map(
    ([key, inner]) =>
      [key, nested(inner.map(([path, schema]) => [path.slice(1), schema]))] as const,
  );
  return objectOf(
    Object.fromEntries(properties),
    properties.map(([key]) => key),
  );
}

/** A schema under an envelope's key or dotted path, if there is one. */
export function under(path: string | undefined, schema: JsonSchema): JsonSchema {
  return nested([[path?.split('.') ?? [], schema]]);
}

/** A list of rows inside an envelope. */
export function listSchema(envelope: EnvelopeOptions, row: JsonSchema): JsonSchema {
  const schemas = {
    rows: { type: 'array', items: row },
    count: INTEGER,
    next: LINK,
    previous: LINK,
  };
  if (envelope.rows === undefined) return schemas.rows;
  return nested(listPartsOf(envelope).map(([part, path]) => [path, schemas[part]]));
}

import Ajv from 'ajv';
import addFormats from 'ajv-formats';

/** Builds a function that finds a request's operation, and one that gives the mistakes in a value by a schema of it. */
function validatorOf(document) {
  const ajv = (addFormats as any)(new (Ajv as any)({ strict: false }));
  ajv.addSchema(document, 'document');
  const paths = Object.keys(document.paths).sort(
    (a, b) => a.split('{').length - b.split('{').length,
  );
  return (line: string) => {
    const [method, url] = line
      .split(' ')
      .map((part, at) => (at ? part.split('?')[0] : part.toLowerCase()));
    const path = paths.find(
      (one) =>
        document.paths[one][method] &&
        new RegExp(`^${one.replace(/\{\w+\}/g, '[^/]+')}$`).test(url),
    );
    expect({ line, documented: path !== undefined }).toEqual({ line, documented: true });
    const errorsOf = (value: unknown, ...place: unknown[]) => {
      const pointer = ['paths', path, method, ...place, 'content', 'application/json', 'schema']
        .map((part) => encodeURIComponent(`${part}`.replaceAll('/', '~1')))
        .join('/');
      const validate = ajv.getSchema(`document#/${pointer}`);
      validate(value);
      return validate.errors && `${ajv.errorsText(validate.errors)} in ${JSON.stringify(value)}`;
    };
    return { operation: document.paths[path!][method], errorsOf };
  };
}

/** Builds a check that a response is as an OpenAPI document says, with no property besides. */
export function responseChecker(document) {
  const strict = JSON.parse(JSON.stringify(document), (_, value) =>
    value?.type === 'object' && value.properties
      ? { ...value, additionalProperties: false }
      : value,
  );
  const find = validatorOf(strict);
  return (line: string, { status, body }) => {
    const { operation, errorsOf } = find(line);
    const code = status in operation.responses || status < 400 ? status : 'default';
    const { content } = operation.responses[code];
    if (status === 204) return expect([content, body]).toEqual([undefined, '']);
    if (!content['application/json']) return expect(typeof body).toBe('string');
    expect([line, errorsOf(body, 'responses', code)]).toEqual([line, null]);
  };
}

/** Builds a check that an OpenAPI document takes a JSON body. */
export function bodyChecker(document) {
  const find = validatorOf(document);
  return (line: string, body: unknown) =>
    expect([line, find(line).errorsOf(body, 'requestBody')]).toEqual([line, null]);
}

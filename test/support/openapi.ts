import Ajv from 'ajv';
import addFormats from 'ajv-formats';

/** Builds a check that a response is as an OpenAPI document says, with no property besides. */
export function responseChecker(document) {
  const strict = JSON.parse(JSON.stringify(document), (_, value) =>
    value?.type === 'object' && value.properties
      ? { ...value, additionalProperties: false }
      : value,
  );
  const ajv = (addFormats as any)(new (Ajv as any)({ strict: false }));
  ajv.addSchema(strict, 'document');
  const paths = Object.keys(strict.paths).sort((a, b) => a.split('{').length - b.split('{').length);
  return (line: string, { status, body }) => {
    const [method, url] = line.toLowerCase().split(' ');
    const path = paths.find((one) =>
      new RegExp(`^${one.replace(/\{\w+\}/g, '[^/]+')}$`).test(url.split('?')[0]),
    );
    const responses = strict.paths[path!]?.[method]?.responses;
    expect({ line, documented: responses !== undefined }).toEqual({ line, documented: true });
    const code = status in responses || status < 400 ? status : 'default';
    if (status === 204) return expect([responses[code].content, body]).toEqual([undefined, '']);
    const pointer = [
      'paths',
      path,
      method,
      'responses',
      code,
      'content',
      'application/json',
      'schema',
    ]
      .map((part) => encodeURIComponent(`${part}`.replaceAll('/', '~1')))
      .join('/');
    const validate = ajv.getSchema(`document#/${pointer}`);
    validate(body);
    expect({ line, errors: validate.errors }).toEqual({ line, errors: null });
  };
}

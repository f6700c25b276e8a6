import type { INestApplication, Type } from '@nestjs/common';
import { type OpenAPIObject, type SwaggerDocumentOptions, SwaggerModule } from '@nestjs/swagger';
import { Runtime } from '../http/module/runtime.js';
import { RouteChecker } from '../http/routes/route-checker.js';
import { type Endpoint, RouteTable } from '../http/routes/route-table.js';
import { inheritMetadata, NEST_KEYS, SWAGGER_KEYS } from '../internals/nest.js';
import { groupBy } from '../values/objects.js';
import { capitalised, Components } from './components.js';
import { type ApiOperation, describe, type DescribedRoute } from './operation.js';
import { usesJsonSchema, withJsonSchemas } from './versions.js';

const MARK = 'x-serializer-handler';

/**
 * `SwaggerModule.createDocument`, with the true schemas of every serializer route.
 *
 * @example
 * SwaggerModule.setup('docs', app, createSerializerDocument(app, new DocumentBuilder().build()));
 */
export function createSerializerDocument(
  app: INestApplication,
  config: Omit<OpenAPIObject, 'paths'>,
  options: SwaggerDocumentOptions = {},
): OpenAPIObject {
  const table = app.get(RouteTable);
  const served = table.endpoints;
  // A handler with no DTO gets a method of its own too, or it would inherit its base class's mark.
  const restorers = served.map(markWhileDescribed);
  let document: OpenAPIObject;
  try {
    document = SwaggerModule.createDocument(app, config, options);
  } finally {
    for (const restore of restorers) restore();
  }

  const controllerOfPath = new Map<string, Type>();
  const endpoints = Object.entries(document.paths).flatMap(([path, item]) =>
    Object.entries(item as Record<string, ApiOperation & { [MARK]?: number }>).flatMap(
      ([verb, operation]): DescribedRoute[] => {
        const { route, method } = served[operation[MARK] ?? -1] ?? {};
        delete operation[MARK];
        if (!route) return [];
        controllerOfPath.set(path, route.controller);
        const status =
          (Reflect.getMetadata(NEST_KEYS.httpCode, method) as number | undefined) ??
          (verb === 'post' ? 201 : 200);
        return [
          {
            method: verb.toUpperCase(),
            path,
            operation,
            route,
            features: table.featuresOf(route),
            status,
          },
        ];
      },
    ),
  );
  const components = new Components(
    ((document.components ??= {}).schemas ??= {}),
    usesJsonSchema(document.openapi),
  );
  // The first schema of a DTO gets its plain name, and that should be the fullest.
  const isRetrieve = ({ method, path }: DescribedRoute): number =>
    Number(method === 'GET' && path.endsWith('}'));
  try {
    for (const endpoint of endpoints.sort((a, b) => isRetrieve(b) - isRetrieve(a))) {
      describe(app.get(Runtime), components, endpoint);
    }
  } catch (error) {
    // A document is mostly made before the app starts, and so is the first to meet a mistake.
    app.get(RouteChecker).checkRoutes();
    throw error;
  }
  tellIdsApart(endpoints);
  const described = { ...document, paths: inReadingOrder(document.paths, controllerOfPath) };
  return components.usesJsonSchema ? withJsonSchemas(described) : described;
}

/**
 * A document does not say which handler an operation came from, and controllers may share a method.
 * So each gets a marked method of its own for a moment. It gives the function that undoes this.
 */
function markWhileDescribed({ controller, name, method }: Endpoint, index: number): () => void {
  const prototype = controller.prototype as object;
  const own = Object.getOwnPropertyDescriptor(prototype, name);
  const value = Object.defineProperty(() => undefined, 'name', { value: (method as Type).name });
  const extensions = Reflect.getMetadata(SWAGGER_KEYS.extension, method) as object | undefined;
  Reflect.defineMetadata(SWAGGER_KEYS.extension, { ...extensions, [MARK]: index }, value);
  inheritMetadata(method, value);
  Object.defineProperty(prototype, name, { value, writable: true, configurable: true });
  return () =>
    void (own
      ? Object.defineProperty(prototype, name, own)
      : Reflect.deleteProperty(prototype, name));
}

/** Gives each further path of a handler an id with the words that its first path lacks. */
function tellIdsApart(endpoints: readonly DescribedRoute[]): void {
  for (const [id, [first, ...others]] of groupBy(
    endpoints,
    ({ operation }) => operation.operationId,
  )) {
    const common = first.path.split(/\W+/);
    for (const { operation, path, method } of id === undefined ? [] : others) {
      const words = path.split(/\W+/).filter((word) => !common.includes(word));
      const place = (words.length > 0 ? words : path.split(/\W+/)).map(capitalised).join('');
      operation.operationId =
        id + (path === first.path ? capitalised(method.toLowerCase()) : `At${place}`);
    }
  }
}

const VERBS = ['get', 'post', 'put', 'patch', 'delete'];

/**
 * Swagger UI shows operations in the document's order. This makes that list, create, retrieve,
 * update and delete, and then a controller's longer paths. Other routes stay where they are.
 */
function inReadingOrder(
  paths: OpenAPIObject['paths'],
  controllerOfPath: ReadonlyMap<string, Type>,
): OpenAPIObject['paths'] {
  const groups = groupBy(Object.keys(paths), (path) => controllerOfPath.get(path) ?? path);
  const rankOf = (path: string): number => path.split('/').length - (path.endsWith('}') ? 0.5 : 0);
  const sorted = [...groups.values()].flatMap((group) =>
    group.sort((a, b) => rankOf(a) - rankOf(b)),
  );
  return Object.fromEntries(
    sorted.map((path) => {
      const operations = Object.entries(paths[path]);
      if (controllerOfPath.has(path))
        operations.sort(([a], [b]) => VERBS.indexOf(a) - VERBS.indexOf(b));
      return [path, Object.fromEntries(operations)];
    }),
  );
}

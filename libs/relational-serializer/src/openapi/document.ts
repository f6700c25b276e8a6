import type { INestApplication, Type } from '@nestjs/common';
import { SwaggerModule, type OpenAPIObject, type SwaggerDocumentOptions } from '@nestjs/swagger';
import { NEST_KEYS, SWAGGER_KEYS } from '../internals/nest.js';
import { ControllerScanner } from '../nest/controller-scanner.js';
import { handlersOf, routeOf, type Handler } from '../nest/route.js';
import { Runtime } from '../nest/runtime.js';
import { groupBy } from '../values/objects.js';
import { Components } from './components.js';
import { describe, type Endpoint, type Operation } from './operation.js';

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
  const handlers = app
    .get(ControllerScanner)
    .controllers.flatMap((controller) =>
      handlersOf(controller).map((handler) => ({ controller, handler })),
    );
  // A document does not say which handler an operation came from, so each is marked while it is built.
  const marks = new Map(
    handlers.map(({ handler }) => [
      handler.method,
      Reflect.getMetadata(SWAGGER_KEYS.extension, handler.method) as object,
    ]),
  );
  const methods = [...marks.keys()];
  for (const [method, own] of marks)
    Reflect.defineMetadata(
      SWAGGER_KEYS.extension,
      { ...own, [MARK]: methods.indexOf(method) },
      method,
    );
  let document: OpenAPIObject;
  try {
    document = SwaggerModule.createDocument(app, config, options);
  } finally {
    for (const [method, own] of marks) Reflect.defineMetadata(SWAGGER_KEYS.extension, own, method);
  }

  const controllerOfPath = new Map<string, Type>();
  const endpoints = Object.entries(document.paths).flatMap(([path, item]) =>
    Object.entries(item as Record<string, Operation & { [MARK]?: number }>).flatMap(
      ([verb, operation]): Endpoint[] => {
        const method = methods[operation[MARK] ?? -1];
        delete operation[MARK];
        const found = servedBy(
          handlers.filter(({ handler }) => handler.method === method),
          path,
        );
        const route = found && routeOf(found.controller, found.handler);
        if (!route) return [];
        controllerOfPath.set(path, found.controller);
        const status =
          (Reflect.getMetadata(NEST_KEYS.httpCode, method) as number | undefined) ??
          (verb === 'post' ? 201 : 200);
        return [{ method: verb.toUpperCase(), path, operation, route, status }];
      },
    ),
  );
  const components = new Components(((document.components ??= {}).schemas ??= {}));
  // The first schema of a DTO gets its plain name, and that should be the fullest.
  const isRetrieve = ({ method, path }: Endpoint): number =>
    Number(method === 'GET' && path.endsWith('}'));
  for (const endpoint of endpoints.sort((a, b) => isRetrieve(b) - isRetrieve(a))) {
    describe(app.get(Runtime), components, endpoint);
  }
  return { ...document, paths: inReadingOrder(document.paths, controllerOfPath) };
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

/** Controllers that inherit one method are told apart by their paths. */
function servedBy<Found extends { controller: Type; handler: Handler }>(
  candidates: Found[],
  path: string,
): Found | undefined {
  const fit = ({ controller }: Found): number => {
    const paths = [Reflect.getMetadata(NEST_KEYS.path, controller) as string | string[]].flat();
    const spelt = paths.map((own) => `/${own}/`.replace(/:(\w+)/g, '{$1}').replace(/\/+/g, '/'));
    return Math.max(...spelt.map((own) => (`${path}/`.includes(own) ? own.length : 0)));
  };
  return candidates.sort((a, b) => fit(b) - fit(a))[0];
}

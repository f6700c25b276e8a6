import type { Readable } from 'node:stream';
import type { AbstractHttpAdapter } from '@nestjs/core';
import { aroundRoutes, FASTIFY_ROUTE_CONFIG } from '../../internals/nest.js';
import type { SerializerLimits } from '../../plan/model/limits.js';
import {
  type BodyRequest,
  bodyStateOf,
  disguiseAsJson,
  disguiseType,
  hasBody,
  restoreType,
  TAKES_INPUT,
} from './body-state.js';
import { unsupported } from './errors.js';
import { keepFormBytes } from './parsed-form.js';

/** The Content-Type that a request is given for a moment, so that Fastify leaves its body to the library. */
const OWN_TYPE = 'application/x-relational-serializer';
/** Fastify calls no parser for these methods. */
const BODYLESS = ['GET', 'HEAD', 'TRACE'];

interface FastifyRequest extends BodyRequest {
  method: string;
  server: { hasContentTypeParser(type: string): boolean };
}

type Done = (error?: Error | null, value?: unknown) => void;

type PreValidation = (request: FastifyRequest, reply: unknown, done: Done) => void;
type PreParsing = (request: FastifyRequest, reply: unknown, payload: Readable, done: Done) => void;

interface Fastify {
  addHook(
    name: 'onRoute',
    hook: (route: {
      config?: Record<string, unknown>;
      preParsing?: PreParsing | PreParsing[];
      preValidation?: PreValidation | PreValidation[];
    }) => void,
  ): void;
  addContentTypeParser(
    type: string,
    parser: (request: FastifyRequest, payload: Readable, done: Done) => void,
  ): void;
}

/** For the handlers that take `@Input`, hands all JSON to the app's own parser, and leaves unread what the app has none for. */
export function installOnFastify(
  adapter: AbstractHttpAdapter,
  handlers: Iterable<object>,
  limits: SerializerLimits,
): void {
  for (const handler of handlers) {
    const config = Reflect.getMetadata(FASTIFY_ROUTE_CONFIG, handler) as object | undefined;

    Reflect.defineMetadata(FASTIFY_ROUTE_CONFIG, { ...config, [TAKES_INPUT]: true }, handler);
  }
  const app = adapter.getInstance<Fastify>();
  const chooseParser: PreParsing = (request, _reply, payload, done) => {
    if (BODYLESS.includes(request.method)) return done(null, payload);
    const state = bodyStateOf(request);
    const [essence] = (request.headers['content-type'] ?? '').toLowerCase().split(/\s*;/);
    const format = hasBody(request) ? state.format : undefined;
    const hasParser = (type: string): boolean =>
      type === 'application/json' || request.server.hasContentTypeParser(type);
    if (payload !== request.raw) state.payload = payload;
    if (format === 'urlencoded' && hasParser(essence)) keepFormBytes(request, payload, limits);
    else if (format !== 'json') disguiseType(request, OWN_TYPE);
    else if (!hasParser(essence)) disguiseAsJson(request);
    done(null, payload);
  };
  const afterParser: PreValidation = (request, _reply, done) => done(null, restoreType(request));
  // Nest passes a route's config on for every method but `@All`.
  let isAddingAll = false;
  aroundRoutes(adapter, ['all'], TAKES_INPUT, (add) => {
    isAddingAll = true;
    try {
      return add();
    } finally {
      isAddingAll = false;
    }
  });
  app.addHook('onRoute', (route) => {
    if (!isAddingAll && !route.config?.[TAKES_INPUT]) return;
    route.preParsing = [route.preParsing ?? [], chooseParser].flat();
    route.preValidation = [afterParser, route.preValidation ?? []].flat();
  });
  app.addContentTypeParser(OWN_TYPE, (request, _payload, done) =>
    done(
      bodyStateOf(request).sentType === undefined
        ? unsupported('this Content-Type is not supported')
        : null,
    ),
  );
}

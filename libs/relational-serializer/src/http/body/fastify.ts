import type { Readable } from 'node:stream';
import type { AbstractHttpAdapter } from '@nestjs/core';
import { FASTIFY_ROUTE_CONFIG, watchRoutesForAll } from '../../internals/nest.js';
import type { SerializerLimits } from '../../plan/model/limits.js';
import { asPlainJson, type BodyRequest, bodyStateOf, hasBody } from './body-state.js';
import { parseUnreadBody } from './body.js';
import { unsupported } from './errors.js';

const TAKES_INPUT = 'relational-serializer:takes-input';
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

/** For the handlers that take `@Input`, hands all JSON to the app's own parser, and forms to the library's. */
export function installOnFastify(
  adapter: AbstractHttpAdapter,
  handlers: Iterable<object>,
  limits: SerializerLimits,
): void {
  for (const handler of handlers) {
    const config = Reflect.getMetadata(FASTIFY_ROUTE_CONFIG, handler) as object | undefined;
    Reflect.defineMetadata(TAKES_INPUT, true, handler);
    Reflect.defineMetadata(FASTIFY_ROUTE_CONFIG, { ...config, [TAKES_INPUT]: true }, handler);
  }
  const app = adapter.getInstance<Fastify>();
  const realTypes = new WeakMap<object, string | undefined>();
  const restoreType = (request: FastifyRequest): void => {
    if (realTypes.has(request)) request.raw!.headers['content-type'] = realTypes.get(request);
  };
  const chooseParser: PreParsing = (request, _reply, payload, done) => {
    const type = request.headers['content-type'];
    const chosen = BODYLESS.includes(request.method) ? type : parserFor(request);
    if (chosen !== type) {
      realTypes.set(request, type);
      request.raw!.headers['content-type'] = chosen;
    }
    done(null, payload);
  };
  const afterParser: PreValidation = (request, _reply, done) => done(null, restoreType(request));
  // Nest passes a route's config on for every method but `@All`.
  const isAddingAll = watchRoutesForAll(adapter, TAKES_INPUT);
  app.addHook('onRoute', (route) => {
    if (!isAddingAll() && !route.config?.[TAKES_INPUT]) return;
    route.preParsing = [route.preParsing ?? [], chooseParser].flat();
    route.preValidation = [afterParser, route.preValidation ?? []].flat();
  });
  app.addContentTypeParser(OWN_TYPE, (request, payload, done) => {
    if (!realTypes.has(request)) return done(unsupported('this Content-Type is not supported'));
    restoreType(request);
    if (!hasBody(request) || bodyStateOf(request).format !== 'urlencoded') return done(null);
    void parseUnreadBody(request, payload, limits).then(() => done(null, request.body));
  });
}

/** The Content-Type under which the right parser takes a request's body. */
function parserFor(request: FastifyRequest): string {
  const type = request.headers['content-type']!;
  if (bodyStateOf(request).format !== 'json' || !hasBody(request)) return OWN_TYPE;
  const [essence] = type.toLowerCase().split(/\s*;/);
  if (essence === 'application/json' || request.server.hasContentTypeParser(essence)) return type;
  return asPlainJson(type);
}

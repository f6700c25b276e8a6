import type { Readable } from 'node:stream';
import type { AbstractHttpAdapter } from '@nestjs/core';
import { FASTIFY_ROUTE_CONFIG } from '../internals/nest.js';
import type { SerializerLimits } from '../plan/model/limits.js';
import { parseBeforeGuards, type BodyRequest } from './body.js';
import { unsupported } from './errors.js';

const TAKES_INPUT = 'relational-serializer:takes-input';
/** The Content-Type that a request is given for a moment, so that Fastify picks the library's parser. */
const OWN_TYPE = 'application/x-relational-serializer';
/** Fastify calls no parser for these methods. */
const BODYLESS = ['GET', 'HEAD', 'TRACE'];

interface FastifyRequest extends BodyRequest {
  method: string;
}

type Done = (error?: Error | null, value?: unknown) => void;

type PreParsing = (request: FastifyRequest, reply: unknown, payload: Readable, done: Done) => void;

interface Fastify {
  addHook(
    name: 'onRoute',
    hook: (route: {
      config?: Record<string, unknown>;
      preParsing?: PreParsing | PreParsing[];
    }) => void,
  ): void;
  addContentTypeParser(
    type: string,
    parser: (request: FastifyRequest, payload: Readable, done: Done) => void,
  ): void;
}

/** Puts the library's parser in place of Fastify's, for the handlers that take `@Input`. */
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
  const chooseOwnParser: PreParsing = (request, _reply, payload, done) => {
    if (!BODYLESS.includes(request.method)) {
      realTypes.set(request, request.headers['content-type']);
      request.raw!.headers['content-type'] = OWN_TYPE;
    }
    done(null, payload);
  };
  // Nest passes a route's config on for every method but `@All`, so that call is watched.
  let isAddingAll = false;
  const all = adapter.all.bind(adapter) as (...args: unknown[]) => unknown;
  adapter.all = (...args: unknown[]): unknown => {
    isAddingAll = Reflect.hasMetadata(TAKES_INPUT, args.at(-1) as object);
    try {
      return all(...args);
    } finally {
      isAddingAll = false;
    }
  };
  app.addHook('onRoute', (route) => {
    if (isAddingAll || route.config?.[TAKES_INPUT])
      route.preParsing = [route.preParsing ?? [], chooseOwnParser].flat();
  });
  app.addContentTypeParser(OWN_TYPE, (request, payload, done) => {
    if (!realTypes.has(request)) return done(unsupported('this Content-Type is not supported'));
    request.raw!.headers['content-type'] = realTypes.get(request);
    void parseBeforeGuards(request, payload, limits).then(() => done(null, request.body));
  });
}

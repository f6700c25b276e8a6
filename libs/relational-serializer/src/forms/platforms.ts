import type { IncomingMessage } from 'node:http';
import type { Readable } from 'node:stream';
import type { AbstractHttpAdapter } from '@nestjs/core';
import type { SerializerLimits } from '../plan/model/limits.js';
import { parseBeforeGuards, type BodyRequest } from './body.js';
import { unsupported } from './errors.js';

const TAKES_INPUT = 'relational-serializer:takes-input';
const FASTIFY_ROUTE_CONFIG = '__fastify_route_config__';
/** The type under which Fastify is steered past its own parsers. */
const OWN_TYPE = 'application/x-relational-serializer';

interface ExpressLayer {
  route?: { stack: { method?: string; handle: object }[] };
  match(path: string): boolean;
}

interface Express {
  router: { stack: ExpressLayer[] };
  use(middleware: (request: ExpressRequest, response: unknown, next: () => void) => void): void;
}

type ExpressRequest = IncomingMessage & BodyRequest & { path: string };

interface FastifyRequest extends BodyRequest {
  routeOptions: { config?: Record<string, unknown> };
}

type Done = (error?: Error | null, value?: unknown) => void;

interface Fastify {
  addHook(
    name: 'preParsing',
    hook: (request: FastifyRequest, reply: unknown, payload: Readable, done: Done) => void,
  ): void;
  addContentTypeParser(
    type: string,
    parser: (request: FastifyRequest, payload: Readable, done: Done) => void,
  ): void;
}

/** Marks a handler as one whose body the library parses. Every other route is left as it is. */
export function markAsTakingInput(handler: object): void {
  Reflect.defineMetadata(TAKES_INPUT, true, handler);
  const config = Reflect.getMetadata(FASTIFY_ROUTE_CONFIG, handler) as object | undefined;
  Reflect.defineMetadata(FASTIFY_ROUTE_CONFIG, { ...config, [TAKES_INPUT]: true }, handler);
}

/** Puts the library's parser ahead of the platform's, on marked routes. */
export function installParser(adapter: AbstractHttpAdapter, limits: SerializerLimits): void {
  if (adapter.getType() === 'express') installOnExpress(adapter.getInstance<Express>(), limits);
  if (adapter.getType() === 'fastify') installOnFastify(adapter.getInstance<Fastify>(), limits);
}

function installOnExpress(app: Express, limits: SerializerLimits): void {
  const takesInput = ({ method = '', path }: ExpressRequest): boolean => {
    const verb = method.toLowerCase();
    for (const layer of app.router.stack) {
      const step = layer.route?.stack.find((candidate) => candidate.method === verb);
      if (step && layer.match(path)) return Reflect.hasMetadata(TAKES_INPUT, step.handle);
    }
    return false;
  };
  app.use(function parseSerializerBody(request, _response, next) {
    if (!request.headers['content-type'] || request.readableEnded || !takesInput(request))
      return next();
    void parseBeforeGuards(request, request, limits).then((parsed) => {
      // With no type, the parsers that follow leave a refused body alone.
      if (!parsed) delete request.headers['content-type'];
      next();
    });
  });
}

function installOnFastify(app: Fastify, limits: SerializerLimits): void {
  const realTypes = new WeakMap<object, string | undefined>();
  app.addHook('preParsing', (request, _reply, payload, done) => {
    if (request.routeOptions.config?.[TAKES_INPUT]) {
      realTypes.set(request, request.headers['content-type']);
      request.raw!.headers['content-type'] = OWN_TYPE;
    }
    done(null, payload);
  });
  app.addContentTypeParser(OWN_TYPE, (request, payload, done) => {
    if (!realTypes.has(request)) return done(unsupported('this Content-Type is not supported'));
    request.raw!.headers['content-type'] = realTypes.get(request);
    void parseBeforeGuards(request, payload, limits).then(() => done(null, request.body));
  });
}

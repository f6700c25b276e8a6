import type { ServerResponse } from 'node:http';
import type { CanActivate, ExecutionContext } from '@nestjs/common';
import type { ApplicationConfig } from '@nestjs/core';
import { countGlobalGuards, NEST_KEYS, prependGlobalGuard } from '../internals/nest.js';
import type { SerializerLimits } from '../plan/model/limits.js';
import {
  bodyStateOf,
  hasBody,
  parseBeforeGuards,
  parseFailureOf,
  streamOf,
  type BodyRequest,
  type BodyState,
} from './body.js';
import { nestEntries } from './form-keys.js';
import { multerFields } from './multer.js';
import { peekAtForm } from './multipart.js';
import { WatchedForm } from './watched-form.js';

/** For each request, what puts `request.body` back once its guards have run. */
const restorers = new WeakMap<object, () => void>();

const LAST_GUARD: CanActivate = {
  canActivate(context) {
    restorers.get(context.switchToHttp().getRequest<object>())?.();
    return true;
  },
};

function guardsOn(target: object): unknown[] {
  return (Reflect.getMetadata(NEST_KEYS.guards, target) ?? []) as unknown[];
}

/**
 * The app's first guard, which refuses nobody. It shows the guards after it the body that the
 * library will use. As a guard it knows the handler for certain, however the app routes requests.
 */
export class BodyForGuards implements CanActivate {
  constructor(
    private readonly config: ApplicationConfig,
    private readonly limits: SerializerLimits,
    private readonly takesInput: (context: ExecutionContext) => boolean,
    /** The error that the app wants thrown for a broken body. */
    private readonly errorFor: (failure: Error, context: ExecutionContext) => unknown,
  ) {}

  /** Puts this before all of the app's guards, and its counterpart after those of some handlers. */
  install(handlers: Iterable<object>): void {
    prependGlobalGuard(this.config, this);
    for (const handler of handlers) {
      const others = guardsOn(handler).filter((guard) => guard !== LAST_GUARD);
      Reflect.defineMetadata(NEST_KEYS.guards, [...others, LAST_GUARD], handler);
    }
  }

  canActivate(context: ExecutionContext): boolean | Promise<boolean> {
    if (context.getType() !== 'http') return true;
    const request = context.switchToHttp().getRequest<BodyRequest>();
    if (!this.takesInput(context)) {
      // Middleware has sent a request for one of the library's routes elsewhere.
      const failure = parseFailureOf(request);
      if (failure) throw this.errorFor(failure, context);
      return true;
    }
    const state = bodyStateOf(request);
    if (state.parsed && state.format === 'json' && request.body) return true;
    return !this.hasOtherGuards(context) || this.show(context, request, state);
  }

  private hasOtherGuards(context: ExecutionContext): boolean {
    return (
      countGlobalGuards(this.config) > 1 ||
      guardsOn(context.getClass()).length > 0 ||
      guardsOn(context.getHandler()).some((guard) => guard !== LAST_GUARD)
    );
  }

  private async show(
    context: ExecutionContext,
    request: BodyRequest,
    state: BodyState,
  ): Promise<true> {
    if (hasBody(request) && !state.failure) {
      await this.read(context, request, state).catch((error: Error) => (state.failure = error));
    }
    const { failure, watched, peeked } = state;
    const original = request.body;
    const shown = (request.body = watched?.proxy ?? original ?? {});
    restorers.set(request, () => {
      if (request.body === shown) request.body = original;
      else if (peeked) [watched!.value, request.body] = [request.body, original];
    });
    if (failure) {
      // Only guards share these arguments, so an exception filter may still log `request.body`.
      context.getArgs<unknown[]>()[0] = new Proxy(request, {
        get: (target, key): unknown => {
          if (key === 'body') throw this.errorFor(failure, context);
          return Reflect.get(target, key);
        },
      });
    }
    return true;
  }

  private async read(
    context: ExecutionContext,
    request: BodyRequest,
    state: BodyState,
  ): Promise<void> {
    const { limits } = this;
    const stream = streamOf(request);
    if (state.format !== 'multipart') {
      if (!state.parsed && !stream.readableEnded) await parseBeforeGuards(request, stream, limits);
      if (state.format === 'urlencoded' && !state.failure)
        state.watched = new WatchedForm(request.body);
    } else if (stream.readableDidRead) {
      // Multer has run as middleware, and nests fewer spellings of a key than the library does.
      request.body = nestEntries(multerFields(request), limits);
      state.watched = new WatchedForm(request.body);
    } else {
      // Node discards the rest of a refused request only if nothing has begun to read it.
      const response = context
        .switchToHttp()
        .getResponse<ServerResponse & { raw?: ServerResponse }>();
      (response.raw ?? response).once('finish', () => stream.resume());
      const { entries, isWhole } = await peekAtForm(stream, limits);
      state.watched = new WatchedForm(nestEntries(entries, limits));
      state.peeked = isWhole ? 'whole' : 'start';
    }
  }
}

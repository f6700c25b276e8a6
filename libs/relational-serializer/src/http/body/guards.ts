import type { ServerResponse } from 'node:http';
import type { CanActivate, ExecutionContext } from '@nestjs/common';
import type { ApplicationConfig } from '@nestjs/core';
import { validationError } from '../../errors.js';
import { NEST_KEYS, prependGlobalGuard } from '../../internals/nest.js';
import type { SerializerLimits } from '../../plan/model/limits.js';
import { notAnObject } from '../../write/input/read-row.js';
import {
  type BodyRequest,
  type BodyState,
  bodyStateOf,
  hasBody,
  restoreType,
  streamOf,
  TAKES_INPUT,
} from './body-state.js';
import { parseUnreadBody } from './body.js';
import { readBytes } from './bytes.js';
import { emptyBody } from './errors.js';
import { nestEntries } from './form-keys.js';
import { parsedFields } from './multer.js';
import { multipartEntries, peekAtForm } from './multipart.js';
import { nestParsedForm } from './parsed-form.js';
import { parseJson } from './parsers.js';
import { isContainer, WatchedForm } from './watched-form.js';
const LAST_GUARD: CanActivate = {
  canActivate(context) {
    const request = context.getArgByIndex<BodyRequest>(0);
    const { watched } = bodyStateOf(request);
    if (watched) request.body = watched.passGuards(request.body);
    return true;
  },
};

/**
 * The app's first guard, which refuses nobody. It shows the guards and interceptors after it the body
 * that the library will use. As a guard it knows the handler for certain, however the app routes requests.
 */
export class BodyForGuards implements CanActivate {
  constructor(
    private readonly limits: SerializerLimits,
    private readonly takesInput: (context: ExecutionContext) => boolean,
    /** The error that the app wants thrown for a broken body. */
    private readonly errorFor: (failure: Error, context: ExecutionContext) => unknown,
  ) {}

  /** Puts this before all of the app's guards, and its counterpart after those of some handlers. */
  install(config: ApplicationConfig, handlers: Iterable<object>): void {
    prependGlobalGuard(config, this);
    for (const handler of handlers) {
      Reflect.defineMetadata(TAKES_INPUT, true, handler);
      const guards = (Reflect.getMetadata(NEST_KEYS.guards, handler) ?? []) as unknown[];
      Reflect.defineMetadata(
        NEST_KEYS.guards,
        [...guards.filter((guard) => guard !== LAST_GUARD), LAST_GUARD],
        handler,
      );
    }
  }

  canActivate(context: ExecutionContext): boolean | Promise<boolean> {
    if (context.getType() !== 'http') return true;
    const request = context.getArgByIndex<BodyRequest>(0);
    if (request.headers['content-type']) restoreType(request);
    if (!this.takesInput(context)) return true;
    const state = bodyStateOf(request);
    const isParsed =
      state.format === 'json' && streamOf(request).readableDidRead && isContainer(request.body);
    if (isParsed) return true;
    if (!hasBody(request) || !state.format || state.failure)
      return this.show(context, request, state);
    return this.read(context, request, state)
      .catch((error: Error) => (state.failure = error))
      .then(() => this.show(context, request, state));
  }

  private show(context: ExecutionContext, request: BodyRequest, state: BodyState): true {
    const { failure, watched } = state;

    request.body = watched?.proxy ?? ((!failure && request.body) || {});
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
    const { format, charset, payload } = state;
    const stream = streamOf(request);
    if (format !== 'multipart') {
      const source = payload ?? stream;
      const isUnread = !source.readableEnded && !source.readableDidRead;
      if (!isUnread && !source.readableDidRead) throw emptyBody();
      if (isUnread) request.body = await parseUnreadBody(request, source, limits);
      // An app may keep JSON as bytes, to check a signature.
      else if (format === 'json' && Buffer.isBuffer(request.body))
        request.body = parseJson(request.body, charset, limits.values);
      if (format === 'urlencoded')
        state.watched = new WatchedForm(isUnread ? request.body : nestParsedForm(request, limits));
      else if (!isContainer(request.body)) {
        const { code, message } = notAnObject(request.body);
        throw validationError([], code, message);
      }
    } else if (payload) {
      const bytes = await readBytes(payload, request.headers, limits.multipartBytes);
      state.watched = new WatchedForm(
        nestEntries(
          await multipartEntries(bytes, request.headers['content-type']!, limits),
          limits,
        ),
      );
      state.peeked = 'whole';
    } else if (stream.readableDidRead) {
      // Multer has run as middleware, and nests fewer spellings of a key than the library does.
      state.watched = new WatchedForm(nestEntries(parsedFields(request), limits));
    } else {
      // Node discards the rest of a refused request only if nothing has begun to read it.
      const response = context.getArgByIndex<ServerResponse & { raw?: ServerResponse }>(1);
      (response.raw ?? response).once('finish', () => stream.resume());
      const { entries, isWhole } = await peekAtForm(stream, limits);
      state.watched = new WatchedForm(nestEntries(entries, limits));
      state.peeked = isWhole ? 'whole' : 'start';
    }
  }
}

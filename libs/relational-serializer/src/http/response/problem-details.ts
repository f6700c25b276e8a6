import { STATUS_CODES } from 'node:http';
import { HttpException } from '@nestjs/common';
import type { AbstractHttpAdapter } from '@nestjs/core';
import type { SerializerRefusal } from '../../errors.js';
import { isObject } from '../../values/objects.js';
import type { HttpResponse } from '../route-request.js';

/** The content type of RFC 9457. */
export const PROBLEM_JSON = 'application/problem+json';

/**
 * An `errorFactory` that answers in the format of RFC 9457, as `application/problem+json`.
 *
 * @example
 * RelationalSerializerModule.forRoot({ errorFactory: problemDetails })
 */
export function problemDetails(refusal: SerializerRefusal): HttpException {
  const { status, message: detail, code, entity, issues } = refusal;
  const body = {
    type: 'about:blank',
    title: STATUS_CODES[status],
    status,
    detail,
    code,
    entity,
    issues,
  };
  return Object.assign(new HttpException(body, status), { message: detail });
}

interface Express {
  readonly response: { json: (this: HttpResponse, body: unknown) => unknown };
}

interface Fastify {
  addHook(
    name: 'preSerialization',
    hook: (
      request: unknown,
      reply: HttpResponse,
      body: unknown,
      done: (error: null, body: unknown) => void,
    ) => void,
  ): void;
}

/**
 * Has each problem sent with its content type, whichever filter sends it. Nest's own filter would
 * replace a type that is set beforehand, so this takes the platform's last step before the JSON.
 */
export function labelProblems(adapter: AbstractHttpAdapter): void {
  if (adapter.getType() === 'fastify')
    adapter
      .getInstance<Fastify>()
      .addHook('preSerialization', (_request, reply, body, done) =>
        done(null, labelled(reply, body)),
      );
  if (adapter.getType() !== 'express') return;
  const { response } = adapter.getInstance<Express>();
  const { json } = response;
  response.json = function (body) {
    return json.call(this, labelled(this, body));
  };
}

/** A filter may add keys to a problem. One that makes another format of it is left alone. */
function labelled(response: HttpResponse, body: unknown): unknown {
  const { statusCode } = response;
  if (
    statusCode >= 400 &&
    isObject(body) &&
    body.type === 'about:blank' &&
    body.status === statusCode &&
    Array.isArray(body.issues)
  )
    response.header('Content-Type', `${PROBLEM_JSON}; charset=utf-8`);
  return body;
}

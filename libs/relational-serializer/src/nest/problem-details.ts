import { STATUS_CODES } from 'node:http';
import { Catch, HttpException, type ArgumentsHost, type ExceptionFilter } from '@nestjs/common';
import type { HttpAdapterHost } from '@nestjs/core';
import type { SerializerRefusal } from '../errors.js';

/** The content type of RFC 9457. */
export const PROBLEM_JSON = 'application/problem+json';

/** An error whose body is sent as `application/problem+json`. */
export class ProblemDetailsException extends HttpException {}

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
  return Object.assign(new ProblemDetailsException(body, status), { message: detail });
}

/** Sends a problem with its content type, which Nest's own filter would not keep. */
@Catch(ProblemDetailsException)
export class ProblemDetailsFilter implements ExceptionFilter {
  constructor(private readonly adapterHost: HttpAdapterHost) {}

  catch(exception: ProblemDetailsException, host: ArgumentsHost): void {
    if (host.getType() !== 'http') throw exception;
    const { httpAdapter } = this.adapterHost;
    const response = host.switchToHttp().getResponse<unknown>();
    if (httpAdapter.isHeadersSent(response)) return void httpAdapter.end(response);
    httpAdapter.setHeader(response, 'Content-Type', PROBLEM_JSON);
    // Given the status with the body, Express's adapter would put `application/json` back.
    httpAdapter.status(response, exception.getStatus());
    httpAdapter.reply(response, exception.getResponse());
  }
}

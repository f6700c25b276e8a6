import { HttpException } from '@nestjs/common';
import { validationError, type SerializerIssue } from '../errors.js';

function failure(statusCode: number, error: string, code: string, message: string): HttpException {
  const issues: SerializerIssue[] = [{ path: [], code, message }];
  const exception = new HttpException(
    { statusCode, error, message: [message], issues },
    statusCode,
  );
  return Object.assign(exception, { message });
}

/** A 413. */
export function tooLarge(limit: number): HttpException {
  return failure(
    413,
    'Payload Too Large',
    'limit_exceeded',
    `the body is larger than ${limit} bytes`,
  );
}

/** A 415. */
export function unsupported(message: string): HttpException {
  return failure(415, 'Unsupported Media Type', 'invalid', message);
}

/** A 400 about the body as a whole. */
export function malformed(message: string): HttpException {
  return validationError([], 'invalid', message);
}

/** The 400 for a body with nothing in it, which must not pass as a write of nothing. */
export function emptyBody(): HttpException {
  return validationError([], 'required', 'the body is empty');
}

import type { HttpException } from '@nestjs/common';
import { requestRefused, validationError } from '../../errors.js';

/** A 413. */
export function tooLarge(limit: number): HttpException {
  const message = `the body is larger than ${limit} bytes`;
  return requestRefused(413, 'limit_exceeded', message, { max: limit });
}

/** A 415. */
export function unsupported(message: string): HttpException {
  return requestRefused(415, 'invalid', message);
}

/** A 400 about the body as a whole. */
export function malformed(message: string): HttpException {
  return validationError([], 'invalid', message);
}

/** The 400 for a body with nothing in it, which must not pass as a write of nothing. */
export function emptyBody(): HttpException {
  return validationError([], 'required', 'the body is empty');
}

import {
  BadRequestException,
  ConflictException,
  ForbiddenException,
  HttpException,
  Logger,
  NotFoundException,
} from '@nestjs/common';

/** One thing wrong with a request. */
export interface SerializerIssue {
  /** Where it is, such as `['participants', 1]`. Empty for the body as a whole. */
  path: (string | number)[];
  /** A built-in code such as `required`, or the name of a class-validator constraint. */
  code: string;
  /** The cause, for people. The wording may change; `code` does not. */
  message: string;
}

/**
 * The client's mistake: a 400 that lists every issue with its path.
 *
 * @example
 * throw new SerializerValidationException([
 *   { path: ['endsAt'], code: 'invalid', message: 'must be after the start' },
 * ]);
 */
export class SerializerValidationException extends BadRequestException {
  constructor(readonly issues: SerializerIssue[]) {
    const lines = issues.map(issueLine);
    super({ statusCode: 400, error: 'Bad Request', message: lines, issues });
    // Paths hold the client's keys, and this text reaches logs.
    this.message = lines.join('; ').replace(/\p{Cc}/gu, ' ');
  }
}

/** The programmer's mistake. The message names the class, the property, the cause and the remedy. */
export class SerializerConfigError extends Error {
  override readonly name = 'SerializerConfigError';

  constructor(culprit: string, cause: string, remedy: string) {
    super(`${culprit}: ${cause}. ${remedy}.`);
  }
}

/** A refusal with a single issue. */
export function validationError(
  path: SerializerIssue['path'],
  code: string,
  message: string,
): SerializerValidationException {
  return new SerializerValidationException([{ path, code, message }]);
}

/** The one answer for a row that is missing or out of scope, so that the two look alike. */
export function notFound(): NotFoundException {
  return new NotFoundException();
}

/** A 403 for one row of a write. */
export function forbidden(path: SerializerIssue['path'], message: string): ForbiddenException {
  const issues: SerializerIssue[] = [{ path, code: 'forbidden', message }];
  return new ForbiddenException({
    statusCode: 403,
    error: 'Forbidden',
    message: issues.map(issueLine),
    issues,
  });
}

function issueLine({ path, message }: SerializerIssue): string {
  return path.length > 0 ? `${path.join('.')}: ${message}` : message;
}

/** A 409: other rows, or other writers, stand in the way. */
export class Conflict extends ConflictException {
  constructor(message: string, cause?: unknown) {
    const issues: SerializerIssue[] = [{ path: [], code: 'protected', message }];
    super({ statusCode: 409, error: 'Conflict', message: [message], issues }, { cause });
  }
}

/** A 409 that is worth retrying: the write deadlocked, or waited too long for a lock. */
export class WriteContention extends Conflict {
  /** The value of the `Retry-After` header. */
  readonly retryAfterSeconds = 1;

  constructor(cause?: unknown) {
    super('other writes got in the way; try again', cause);
  }
}

/** Runs code whose failure can no longer change the outcome of a write, and logs that failure. */
export async function logFailure(
  subject: string,
  work: (() => unknown) | undefined,
): Promise<void> {
  try {
    await work?.();
  } catch (error) {
    const stack = error instanceof Error ? error.stack : String(error);
    new Logger('RelationalSerializer').error(`${subject} failed`, stack);
  }
}

/** Whether an error was thrown to answer the client, rather than by accident. */
export function isHttpException(error: unknown): boolean {
  return error instanceof HttpException;
}

/** A remedy that lists the names that would have been right. */
export function oneOf(names: Iterable<string>): string {
  return `Use one of: ${[...names].join(', ')}`;
}

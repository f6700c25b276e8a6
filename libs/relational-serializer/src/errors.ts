import { STATUS_CODES } from 'node:http';
import {
  BadRequestException,
  ConflictException,
  ForbiddenException,
  HttpException,
  InternalServerErrorException,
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
  /** In an imported file, the line that the row starts on, from 1. */
  line?: number;
}

/** A request that the library turns down, as the module's `errorFactory` gets it. */
export interface SerializerRefusal {
  /** The HTTP status: 400, 403, 404, 409, 412, 413, 415 or 428. */
  status: number;
  /** The kind of refusal, such as `invalid`, `forbidden` or `not_found`. */
  code: string;
  /** The cause, for people. The wording may change; `code` does not. */
  message: string;
  /** What is wrong and where. `params` has the figures in a message, such as `{ max: 40 }`. */
  issues: (SerializerIssue & { params: Readonly<Record<string, unknown>> })[];
  /** The name of the entity concerned, such as `Book`. For a missing parent it is the parent's. */
  entity?: string;
  /** The database's error, if it refused. It is not enumerable, so that no client is shown it. */
  cause?: unknown;
}

type IssueParams = SerializerRefusal['issues'][number]['params'];

/** Params are kept beside their issues, so that a default error body never shows them. */
const issueParams = new WeakMap<object, IssueParams>();

/** Notes the figures that an issue's message is made from. */
export function withParams(issue: SerializerIssue, params?: IssueParams): SerializerIssue {
  if (params) issueParams.set(issue, params);
  return issue;
}

/** The figures of an issue or a problem, if it has any. */
export function paramsOf(issue: object): IssueParams | undefined {
  return issueParams.get(issue) ?? (issue as { params?: IssueParams }).params;
}

type RefusalFacts = Pick<SerializerRefusal, 'code' | 'message' | 'entity'> & {
  issues?: SerializerIssue[];
};

/** The exceptions that the library threw, as opposed to those of the app's own code. */
const refusals = new WeakMap<object, RefusalFacts>();

function asRefusal<Exception extends HttpException>(
  exception: Exception,
  facts: RefusalFacts,
): Exception {
  refusals.set(exception, facts);
  return exception;
}

/** The refusal that an error stands for, if the library threw it. `entity` is the route's. */
export function refusalOf(error: unknown, entity?: string): SerializerRefusal | undefined {
  const facts = error instanceof HttpException && refusals.get(error);
  if (!facts) return undefined;
  const refusal = {
    status: error.getStatus(),
    code: facts.code,
    message: facts.message,
    issues: (facts.issues ?? []).map((issue) => ({ ...issue, params: paramsOf(issue) ?? {} })),
    entity: facts.entity ?? entity,
  };
  return withCause(refusal, error.cause);
}

/** Attaches the error behind a refusal, where neither spreading nor JSON finds it. */
export function withCause<Holder extends object>(holder: Holder, cause: unknown): Holder {
  if (cause === undefined) return holder;
  const hidden = { value: cause, enumerable: false, configurable: true, writable: true };
  return Object.defineProperty(holder, 'cause', hidden);
}

/** A refusal of the request as a whole, in the default error format. */
export function requestRefused(
  statusCode: number,
  code: string,
  message: string,
  params?: IssueParams,
  path: SerializerIssue['path'] = [],
): HttpException {
  const issues = [withParams({ path, code, message }, params)];
  const body = {
    statusCode,
    error: STATUS_CODES[statusCode],
    message: issues.map(issueLine),
    issues,
  };
  const exception = Object.assign(new HttpException(body, statusCode), { message });
  return asRefusal(exception, { code, message, issues });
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
  constructor(
    /** Each thing that is wrong, with its path and code. */
    readonly issues: SerializerIssue[],
  ) {
    const lines = issues.map(issueLine);
    super({ statusCode: 400, error: 'Bad Request', message: lines, issues });
    // Paths hold the client's keys, and this text reaches logs.
    this.message = lines.join('; ').replace(/\p{Cc}/gu, ' ');
    asRefusal(this, { code: 'invalid', message: this.message, issues });
  }
}

const culprits = new WeakMap<object, string>();

/** What a configuration error is about, such as `BookDto.title`. */
export function culpritOf(error: SerializerConfigError): string {
  return culprits.get(error)!;
}

/** The programmer's mistake. The message names the class, the property, the cause and the remedy. */
export class SerializerConfigError extends Error {
  /** The class's name, which starts the error's stack. */
  override readonly name = 'SerializerConfigError';

  constructor(culprit: string, cause: string, remedy: string) {
    super(`${culprit}: ${cause}. ${remedy}.`);
    culprits.set(this, culprit);
  }
}

/** A refusal with a single issue. */
export function validationError(
  path: SerializerIssue['path'],
  code: string,
  message: string,
  params?: IssueParams,
): SerializerValidationException {
  return new SerializerValidationException([withParams({ path, code, message }, params)]);
}

/** The one answer for a row that is missing or out of scope, so that the two look alike. */
export function notFound(entity?: string): NotFoundException {
  const message = 'there is no such row';
  return asRefusal(new NotFoundException(), { code: 'not_found', message, entity });
}

/** The same for one of several rows. */
export function notFoundAt(path: SerializerIssue['path'], message: string): NotFoundException {
  const issues: SerializerIssue[] = [{ path, code: 'not_found', message }];
  const body = { statusCode: 404, error: 'Not Found', message: issues.map(issueLine), issues };
  return asRefusal(new NotFoundException(body), { code: 'not_found', message, issues });
}

/** A 403 for an action as a whole. */
export function actionForbidden(action: string): ForbiddenException {
  const message = `this user may not take the action "${action}"`;
  return asRefusal(new ForbiddenException(), { code: 'forbidden', message });
}

/** A 403 for one row of a write. */
export function forbidden(
  path: SerializerIssue['path'],
  message: string,
  entity?: string,
): ForbiddenException {
  const issues: SerializerIssue[] = [{ path, code: 'forbidden', message }];
  const exception = new ForbiddenException({
    statusCode: 403,
    error: 'Forbidden',
    message: issues.map(issueLine),
    issues,
  });
  return asRefusal(exception, { code: 'forbidden', message, issues, entity });
}

/** Asks a rule about one of several rows, so that its 403 names that row. */
export async function atPlace(index: number | undefined, ask: () => unknown): Promise<void> {
  try {
    await ask();
  } catch (error) {
    const refusal = index === undefined ? undefined : refusalOf(error);
    throw refusal?.status === 403 ? forbidden([index!], refusal.message, refusal.entity) : error;
  }
}

/** Adds to each issue of a refusal what only its caller knows, such as a line. Any other error stays as it is. */
export function amendIssues(error: unknown, amend: (issue: SerializerIssue) => void): unknown {
  const issues = isHttpException(error) && refusals.get(error as object)?.issues;
  if (!issues) return error;
  issues.forEach(amend);
  Object.assign((error as HttpException).getResponse(), { message: issues.map(issueLine) });
  return error;
}

function issueLine({ path, message, line }: SerializerIssue): string {
  const place = [
    ...(line === undefined ? [] : [`line ${line}`]),
    ...(path.length > 0 ? [path.join('.')] : []),
  ];
  return place.length > 0 ? `${place.join(', ')}: ${message}` : message;
}

/** A 409: other rows, or other writers, stand in the way. */
export class Conflict extends ConflictException {
  constructor(
    message: string,
    cause?: unknown,
    code = 'protected',
    path: SerializerIssue['path'] = [],
  ) {
    const issues: SerializerIssue[] = [{ path, code: 'protected', message }];
    super({ statusCode: 409, error: 'Conflict', message: issues.map(issueLine), issues });
    asRefusal(withCause(this, cause), { code, message, issues });
  }
}

/** A 409 for a body whose version is not the row's: someone else has written the row since it was read. */
export function staleVersion(path: SerializerIssue['path']): ConflictException {
  const [code, message] = [
    'stale',
    'is not the current version, so the row has changed since it was read',
  ];
  const issues: SerializerIssue[] = [{ path, code, message }];
  const body = { statusCode: 409, error: 'Conflict', message: issues.map(issueLine), issues };
  return asRefusal(new ConflictException(body), { code, message: body.message[0], issues });
}

/** A 409 that is worth retrying: the write deadlocked, or waited too long for a lock. */
export class WriteContention extends Conflict {
  /** The value of the `Retry-After` header. */
  readonly retryAfterSeconds = 1;

  constructor(cause?: unknown) {
    super('other writes got in the way; try again', cause, 'contention');
  }
}

/** A write found its row changed since its snapshot, before it had done anything else. */
export class TurnMissed extends WriteContention {}

/** A 500 for a COMMIT that got no answer. The write may be stored, so nothing is undone. */
export class OutcomeUnknown extends InternalServerErrorException {
  constructor(cause: unknown) {
    const code = 'outcome_unknown';
    const message =
      'the database did not answer the commit, so the outcome is unknown; check before sending this again';
    const issues: SerializerIssue[] = [{ path: [], code, message }];
    super({ statusCode: 500, error: 'Internal Server Error', message: [message], issues });
    withCause(this, cause).message = message;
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
    logError(`${subject} failed`, error);
  }
}

/** Logs an error that Nest would not, since it is not thrown or is an `HttpException`. */
export function logError(message: string, error?: unknown): void {
  if (error === undefined) return new Logger('RelationalSerializer').error(message);
  const stack = error instanceof Error ? error.stack : String(error);
  new Logger('RelationalSerializer').error(message, stack);
}

/** Logs something that the app should change. */
export function logWarning(message: string): void {
  new Logger('RelationalSerializer').warn(message);
}

/** Whether an error was thrown to answer the client, rather than by accident. */
export function isHttpException(error: unknown): boolean {
  return error instanceof HttpException;
}

/** A remedy that lists the names that would have been right. */
export function oneOf(names: Iterable<string>): string {
  const listed = [...names].join(', ');
  return listed
    ? `Use one of: ${listed}`
    : 'There is none that it could name, so remove it or add one';
}

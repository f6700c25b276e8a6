import {
  paramsOf,
  type SerializerIssue,
  SerializerValidationException,
  withParams,
} from '../errors.js';
import type { Memoized } from './memo.js';
import { type AnyObject, own, sameValue } from './objects.js';
import type { Problem } from './problem.js';

/** The most issues in one answer. Further ones take no memory. */
const MAX_ISSUES = 100;

/** A path in a body. Most paths never have an issue, so the segments are listed only on demand. */
export class BodyPath {
  /** Whether there is an issue here, or anywhere below. */
  hasIssues = false;

  constructor(
    readonly parent?: BodyPath,
    private readonly key?: string | number,
  ) {}

  at(key: string | number): BodyPath {
    return new BodyPath(this, key);
  }

  get segments(): SerializerIssue['path'] {
    return this.parent ? [...this.parent.segments, this.key!] : [];
  }
}

/** Everything that is wrong with one body. Each reading of a body has its own, and keeps its counts here. */
export class Issues implements Memoized {
  readonly memos: unknown[] = [];
  private readonly found = new Map<string, SerializerIssue>();

  get any(): boolean {
    return this.found.size > 0;
  }

  add(bodyPath: BodyPath, code: string, message: string, params?: Problem['params']): void {
    for (let at: BodyPath | undefined = bodyPath; at; at = at.parent) at.hasIssues = true;
    if (this.found.size === MAX_ISSUES) return;
    // One body applied to many rows would repeat its issues.
    const issue = { path: bodyPath.segments, code, message };
    this.found.set(JSON.stringify(issue), withParams(issue, params));
  }

  /** Whether an issue has been reported at exactly this path. */
  has({ segments }: BodyPath): boolean {
    return [...this.found.values()].some((issue) => sameValue(issue.path, segments));
  }

  /** Whether an issue has been reported at this path or below it. */
  hasWithin({ segments }: BodyPath): boolean {
    return [...this.found.values()].some(({ path }) =>
      segments.every((key, at) => path[at] === key),
    );
  }

  /** Forgets the issues at a path and below it. */
  clearWithin({ segments }: BodyPath): void {
    for (const [text, { path }] of this.found)
      if (segments.every((key, at) => path[at] === key)) this.found.delete(text);
  }

  report(bodyPath: BodyPath, problem: Problem | SerializerIssue): void {
    const { path, code, message } = problem;
    const inside = (path as readonly (string | number)[]).reduce((at, key) => at.at(key), bodyPath);
    this.add(inside, code, message, paramsOf(problem));
  }

  throwIfAny(): void {
    if (this.any) throw this.toError();
  }

  toError(): SerializerValidationException {
    return new SerializerValidationException([...this.found.values()]);
  }
}

/** What the arguments of class-validator's common constraints are called in an issue's `params`. */
const CONSTRAINT_PARAMS = new Map<string, readonly (string | undefined)[]>([
  ...['min', 'minLength', 'minDate', 'arrayMinSize'].map((code) => [code, ['min']] as const),
  ...['max', 'maxLength', 'maxDate', 'arrayMaxSize'].map((code) => [code, ['max']] as const),
  ...['isLength', 'isByteLength'].map((code) => [code, ['min', 'max']] as const),
  ['isIn', ['choices']],
  ['isEnum', [undefined, 'choices']],
  ['isDivisibleBy', ['divisor']],
]);

/** The `params` of a failed constraint. The arguments of others may be secrets, as those of `@Equals` are. */
export function constraintParams(
  code: string,
  constraints: readonly unknown[] = [],
): Problem['params'] {
  const named = (CONSTRAINT_PARAMS.get(code) ?? []).flatMap((name, index) => {
    const value = constraints[index];
    return name && value !== undefined && typeof value !== 'function'
      ? [[name, value] as const]
      : [];
  });
  return Object.fromEntries(named);
}

/** Runs work on a body, and sorts the issues that it throws into the order of that body. */
export async function withIssuesInBodyOrder<T>(body: unknown, work: () => Promise<T>): Promise<T> {
  try {
    return await work();
  } catch (error) {
    if (!(error instanceof SerializerValidationException) || error.issues.length < 2) throw error;
    const lastSeen = new Map<unknown, number>();
    const positions = new Map(
      error.issues.map((issue) => [issue, positionOf(body, issue.path, lastSeen)]),
    );
    const sorted = error.issues.toSorted((a, b) =>
      comparePositions(positions.get(a)!, positions.get(b)!),
    );
    throw sorted.every((issue, index) => issue === error.issues[index])
      ? error
      : new SerializerValidationException(sorted);
  }
}

/**
 * The index of each step of a path. A key that the body lacks has no place in it, so its issue
 * stays behind the last one found in the same object, which `lastSeen` remembers.
 */
function positionOf(
  body: unknown,
  path: SerializerIssue['path'],
  lastSeen: Map<unknown, number>,
): number[] {
  let value = body;
  return path.map((key) => {
    const container = typeof value === 'object' && value !== null ? (value as AnyObject) : {};
    value = own(container, String(key));
    if (typeof key === 'number') return key;
    if (value === undefined) return (lastSeen.get(container) ?? -1) + 0.5;
    lastSeen.set(container, Object.keys(container).indexOf(key));
    return lastSeen.get(container)!;
  });
}

/** An issue of a whole object comes after the issues inside it. */
function comparePositions(a: readonly number[], b: readonly number[]): number {
  const split = a.findIndex((index, depth) => depth < b.length && index !== b[depth]);
  return split < 0 ? b.length - a.length : a[split] - b[split];
}

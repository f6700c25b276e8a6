import { refusalOf } from '../errors.js';
import { placeOf } from './blame.js';

// `@opentelemetry/api` keeps what an app registers under a global symbol, so that all copies of it
// agree. Reading that needs no import, which the ESM build could not make optional.

type Attributes = Record<string, string | number>;

interface Span {
  setAttributes(attributes: Attributes): unknown;
  addEvent(name: string, attributes: Attributes): unknown;
  setStatus(status: { code: number }): unknown;
  updateName(name: string): unknown;
  end(): void;
}

interface Context {
  getValue(key: symbol): unknown;
  setValue(key: symbol, value: unknown): Context;
}

interface Registered {
  readonly trace?: {
    getTracer(name: string): {
      startSpan(name: string, options: { attributes?: Attributes }, parent?: Context): Span;
    };
  };
  readonly context?: { active(): Context; with<T>(context: Context, work: () => T): T };
}

const API = Symbol.for('opentelemetry.js.api.1');
const ACTIVE_SPAN = Symbol.for('OpenTelemetry Context Key SPAN');
const OPERATION_SPAN = Symbol('the span of the running operation');
const TRACER = 'nestjs-relational-serializer';
const STATUS_ERROR = 2;

const registered = (): Registered | undefined => (globalThis as { [API]?: Registered })[API];

/** A span that has begun. */
export class OpenSpan {
  private readonly span: Span;
  private readonly context?: Context;
  private hasEnded = false;

  constructor(
    private readonly api: Registered,
    name: string,
    attributes?: Attributes,
  ) {
    const parent = api.context?.active();
    this.span = api.trace!.getTracer(TRACER).startSpan(name, { attributes }, parent);
    const context = parent?.setValue(ACTIVE_SPAN, this.span);
    // Only an operation has attributes.
    this.context = attributes ? context?.setValue(OPERATION_SPAN, this.span) : context;
  }

  /** Runs work whose spans are to be children of this one. */
  run<T>(work: () => T): T {
    return this.context ? this.api.context!.with(this.context, work) : work();
  }

  /** Runs the same, and ends the span with it. */
  async cover<T>(work: () => T | Promise<T>): Promise<T> {
    try {
      return await this.run(work);
    } catch (error) {
      this.fail(error);
      throw error;
    } finally {
      this.end();
    }
  }

  /** Names the operation again, where only its result tells its action. */
  rename(dto: string, action: string): void {
    this.span.updateName(`${dto} ${action}`);
    this.span.setAttributes(attributesOf(dto, action));
  }

  /** Notes the kind of a failure. Its message may hold a user's values, and so is left out. */
  fail(error: unknown): void {
    const { constructor, getStatus } = Object(error) as {
      constructor?: { name: string };
      getStatus?: () => number;
    };
    const place = placeOf(error);
    this.span.setAttributes({
      'error.type': refusalOf(error)?.code ?? constructor?.name ?? 'Error',
      ...(place && { 'serializer.failed_in': place }),
    });
    const isClients = typeof getStatus === 'function' && getStatus.call(error) < 500;
    if (!isClients) this.span.setStatus({ code: STATUS_ERROR });
  }

  end(): void {
    if (!this.hasEnded) this.span.end();
    this.hasEnded = true;
  }
}

function attributesOf(dto: string, action: string): Attributes {
  return { 'serializer.dto': dto, 'serializer.action': action };
}

/** Begins the span of an operation, if the app has a tracer. */
export function startOperation(dto: string, action: string): OpenSpan | undefined {
  const api = registered();
  return api?.trace && new OpenSpan(api, `${dto} ${action}`, attributesOf(dto, action));
}

function operationSpan(): Span | undefined {
  return registered()?.context?.active().getValue(OPERATION_SPAN) as Span | undefined;
}

/** Runs one phase of the running operation, in a span if that has one. */
export function inPhase<T>(name: string, work: () => Promise<T>): Promise<T>;
export function inPhase<T>(name: string, work: () => T | Promise<T>): T | Promise<T>;
export function inPhase<T>(name: string, work: () => T | Promise<T>): T | Promise<T> {
  return operationSpan() ? new OpenSpan(registered()!, `serializer.${name}`).cover(work) : work();
}

/** The same for a phase that waits for nothing. */
export function inSyncPhase<T>(name: string, work: () => T): T {
  const span = operationSpan() && new OpenSpan(registered()!, `serializer.${name}`);
  try {
    return span ? span.run(work) : work();
  } finally {
    span?.end();
  }
}

/** Adds an event to the span of the running operation. */
export function addEvent(name: string, attributes: Attributes): void {
  operationSpan()?.addEvent(name, attributes);
}

import { logError } from '../errors.js';
import { FoundPage } from '../read/list/page.js';
import { blame, placeOf } from '../telemetry/blame.js';
import { type OpenSpan, startOperation } from '../telemetry/spans.js';
import { isCollection } from '../values/objects.js';
import { connectionOf, type HttpResponse } from './route-request.js';
import { actionOfMethod, type Route } from './routes/route.js';

/** What operators see of one request on a serializer route: its span, and where it failed. */
export class RequestTrace {
  private readonly span?: OpenSpan;
  private readonly dto: string;
  /** A hand-written GET has none until its result is known. */
  private action?: string;

  constructor(
    route: Route,
    method: string,
    private readonly response: HttpResponse,
  ) {
    this.dto = route.dto.name;
    this.action = route.action ?? actionOfMethod(method);
    this.span = startOperation(this.dto, this.action ?? 'retrieve');
  }

  /** Runs a part of the request within its span. */
  run<T>(work: () => T): T {
    return this.span ? this.span.run(work) : work();
  }

  /** Notes what the handler has returned. */
  sawResult(result: unknown): void {
    if (
      this.action ||
      !(Array.isArray(result) || isCollection(result) || result instanceof FoundPage)
    )
      return;
    this.action = 'list';
    this.span?.rename(this.dto, this.action);
  }

  /** Ends the span with an error, and has an unexpected one name the place that it came from. */
  fail(error: unknown): unknown {
    this.span?.fail(error);
    this.end();
    const operation = `the ${this.action ?? 'retrieve'} of ${this.dto}`;
    const place = placeOf(blame(error, operation));
    if (place === undefined) return error;
    // An exception filter may yet make an answer of the error, which is then no failure.
    const connection = connectionOf(this.response);
    connection.once?.('finish', () => {
      if (connection.statusCode >= 500)
        logError(
          `Unexpected error in ${place === operation ? place : `${place}, during ${operation}`}`,
        );
    });
    return error;
  }

  end(): void {
    this.span?.end();
  }
}

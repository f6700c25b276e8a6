import type { Database } from '../../orm/database.js';
import type { Table } from '../../orm/schema/table.js';
import type { Call } from '../../plan/model/call.js';
import type { LoadRequirements } from '../../plan/view/load-requirements.js';
import type { Prefetched } from './prefetched.js';
import type { Wanted } from './wanted.js';

/** Whether a statement finds rows, or reads those that were just written. */
type Step = 'find' | 'write';

/** What a response is going to read of the rows at its top, and to load below them. */
export interface Forecast {
  readonly requirements: LoadRequirements;
  readonly wanted: readonly Wanted[];
}

/** Gives the forecast for the rows of a call, if the request's response shows them. */
export type ResponseForecast = (call: Call, table: Table, step: Step) => Forecast | undefined;

const forecasts = new WeakMap<object, ResponseForecast>();
const kept = new WeakMap<object, { call: Call; prefetched: Prefetched; statements: number }>();

/** Lets the statement that finds or writes a request's rows fetch what its response shows, too. */
export function expectResponse(request: object, forecast: ResponseForecast): void {
  forecasts.set(request, forecast);
}

/** What the response of a call's request is going to load for rows of a table. */
export function forecastOf(call: Call, table: Table, step: Step): Forecast | undefined {
  const { request } = call.context;
  return request && forecasts.get(request)?.(call, table, step);
}

/**
 * Keeps records for the response, for as long as the handler cannot have changed the database: it
 * has waited for no I/O, and has sent no statement through a driver that needs none.
 */
export function keepForResponse(call: Call, prefetched: Prefetched): void {
  const request = call.context.request!;
  kept.set(request, { call, prefetched, statements: statementsOf(call) });
  // A tick that is queued from a promise runs once every promise that can settle has settled.
  queueMicrotask(() => process.nextTick(() => kept.delete(request)));
}

/** The records that were kept for a call's response, if they are still good for it. */
export function keptForResponse(call: Call): Prefetched | undefined {
  const { request, user, action } = call.context;
  const entry = request && kept.get(request);
  if (!entry) return undefined;
  const { context, session } = entry.call;
  const isSameCall =
    context.user === user &&
    context.action === action &&
    session!.schema === call.session?.schema &&
    session!.runner === call.session.runner;
  return isSameCall && entry.statements === statementsOf(call) ? entry.prefetched : undefined;
}

function statementsOf({ session }: Call): number {
  return (session!.schema as Database).sharedConnectionUses;
}

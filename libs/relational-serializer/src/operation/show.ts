import type { Type } from '@nestjs/common';
import type { DataSource } from 'typeorm';
import { notFound, SerializerConfigError } from '../errors.js';
import type { Operation } from '../plan/operation.js';
import type { RootView } from '../plan/view/view.js';
import { withoutRelatedLists } from '../plan/view/without-lists.js';
import type { Fetched } from '../read/fetched.js';
import { load, type ResponseLimits } from '../read/load.js';
import { render } from '../read/render.js';
import { mixedSources, originOf } from '../read/row-origin.js';
import { inPhase, inSyncPhase } from '../telemetry/spans.js';
import type { Awaitable } from '../values/awaitable.js';
import { type AnyObject, groupBy, isObject } from '../values/objects.js';
import { checkOutput } from '../write/input/check-output.js';
import type { RenderOptions } from './call.js';

/** How to show some rows. */
export interface ShowOptions extends RenderOptions {
  /** Opens the operation for a list or for one row. Rows that a write gave are `written`. */
  readonly open: (
    action: string,
    source: DataSource | undefined,
    written: boolean,
  ) => Awaitable<Operation>;
  /** What the user is shown. */
  readonly viewFor: (operation: Operation) => RootView;
  /** What the statement that found or wrote the rows has fetched. They are in scope then. */
  readonly fetched?: Fetched;
  /** Whether the caller has named the database. */
  readonly isOnManager?: boolean;
  /** Rows that are known to be in scope. */
  readonly checked?: WeakSet<object>;

  /** Makes the error to throw when `checkOutput` refuses the output. */
  readonly onBadOutput?: (error: unknown) => unknown;
  /** Throws `ResponseTooLarge` rather than pass these. */
  readonly limits?: ResponseLimits;
  /** Leaves out every list of related rows. */
  readonly omitLists?: boolean;
}

/** Loads and renders one row or a list. Each row's relations come from its own database. */
export async function showRows(
  dto: Type,
  given: unknown,
  options: ShowOptions,
): Promise<AnyObject | AnyObject[]> {
  const many = Array.isArray(given);
  if (given === null || given === undefined) throw notFound();
  const rows = (many ? given : [given]) as AnyObject[];
  if (!rows.every(isObject)) {
    const remedy = 'Return rows, or mark the handler @UseSerializer(null)';
    throw new SerializerConfigError(dto.name, 'it was given something that is not a row', remedy);
  }
  const { fetched } = options;
  const [operation, json] = fetched
    ? [fetched.operation, (await showIn(fetched.operation, rows, options)).json]
    : await showBySource(dto, rows, many ? 'list' : 'retrieve', options);
  if (!many && json.length === 0) throw notFound();
  const output = many ? json : json[0];
  if (options.checkOutput)
    await checkOutput(operation.boundDto, operation.context.action, output).catch(
      (error: unknown) => {
        throw options.onBadOutput?.(error) ?? error;
      },
    );
  return output;
}

async function showBySource(
  dto: Type,
  rows: readonly AnyObject[],
  action: string,
  options: ShowOptions,
): Promise<[Operation, AnyObject[]]> {
  const { isOnManager, open } = options;
  const written = rows.some((row) => originOf(row)?.writtenBy);
  const bySource = groupBy(rows.keys(), (index) => originOf(rows[index])?.dataSource);
  const known = [...bySource.keys()].filter((source) => source !== undefined);
  const operation = await open(action, bySource.has(undefined) ? undefined : known[0], written);
  const own = operation.session?.schema.dataSource;
  if (!own || known.every((source) => source === own) || (isOnManager && known.length === 1))
    return [operation, (await showIn(operation, rows, options)).json];

  // With a row of the app's own among them, which database it came from would be a guess.
  if (isOnManager || bySource.has(undefined)) throw mixedSources(dto.name);
  const placed: AnyObject[] = [];
  for (const [source, indexes] of bySource) {
    const ofSource = indexes.map((index) => rows[index]);
    const { json, dropped } = await showIn(await open(action, source, written), ofSource, options);
    indexes.filter((_, at) => !dropped.has(at)).forEach((index, at) => (placed[index] = json[at]));
  }
  return [operation, placed.filter(Boolean)];
}

/** Shows rows of one database, and gives the indexes of those that are out of scope. */
async function showIn(
  operation: Operation,
  rows: readonly AnyObject[],
  { viewFor, fetched, checked, limits, omitLists, useLoaded, isOnManager }: ShowOptions,
): Promise<{ json: AnyObject[]; dropped: ReadonlySet<number> }> {
  const { boundDto, context } = operation;
  const whole = fetched?.view ?? viewFor(operation);
  const wrote = context.action !== 'list' && context.action !== 'retrieve';
  const isExempt = (row: AnyObject): boolean => {
    if (checked?.has(row)) return true;
    const writtenBy = wrote && originOf(row)?.writtenBy;
    return !!writtenBy && writtenBy.user === context.user;
  };
  const { scope } = boundDto.plan([context.action]).hooks;
  const view = omitLists ? withoutRelatedLists(whole) : whole;
  const { loaded, dropped } = await inPhase('load', () =>
    load(operation, view, rows, {
      scope: scope && !fetched && !rows.every(isExempt) ? scope : undefined,
      useLoaded,
      limits,
      isOnManager,
      fetched: omitLists ? undefined : fetched,
    }),
  );
  const json = inSyncPhase('render', () => render(operation, loaded, rows.length - dropped.size));
  return { json: json as AnyObject[], dropped };
}

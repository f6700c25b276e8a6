import type { Type } from '@nestjs/common';
import type { DataSource } from 'typeorm';
import { notFound, SerializerConfigError } from '../errors.js';
import { checkOutput } from '../input/check-output.js';
import { load } from '../load/load.js';
import { mixedSources, originOf } from '../load/row-origin.js';
import { clientPathOf } from '../plan/model/client-path.js';
import { selectionOf } from '../plan/view/field-selection.js';
import { viewOf } from '../plan/view/view.js';
import { withoutRelatedLists } from '../plan/view/without-lists.js';
import { render } from '../render/render.js';
import { inPhase, inSyncPhase } from '../telemetry/spans.js';
import { extend, groupBy, isObject, type AnyObject } from '../values/objects.js';
import type { CallOptions, RenderCall } from './call.js';
import type { Environment } from './environment.js';
import type { Operation } from './operation.js';

/** What a route adds to rendering. */
interface RenderRoute {
  /** Rows that are known to be in scope. */
  readonly checked?: WeakSet<object>;
  /** The database that the request wrote to, if a call named one. */
  readonly dataSource?: DataSource;
  /** Makes the error to throw when `checkOutput` refuses the output. */
  readonly onBadOutput?: (error: unknown) => unknown;
  /** Throws `TooManyObjects` rather than build more objects than this. */
  readonly maxObjects?: number;
  /** Leaves out every list of related rows. */
  readonly omitLists?: boolean;
  /** Whether `select` and `expand` come from code, which names fields as they are declared. */
  readonly selectsInCode?: boolean;
}

/** Loads and renders one row or a list. Each row's relations come from its own database. */
export async function renderRows(
  environment: Environment,
  dto: Type,
  given: unknown,
  options: RenderCall & CallOptions,
  route: RenderRoute = {},
): Promise<AnyObject | AnyObject[]> {
  const many = Array.isArray(given);
  if (given === null || given === undefined) throw notFound();
  const rows = (many ? given : [given]) as AnyObject[];
  if (!rows.every(isObject)) {
    const remedy = 'Return rows, or mark the handler @UseSerializer(null)';
    throw new SerializerConfigError(dto.name, 'it was given something that is not a row', remedy);
  }
  // A replica may not have rows that were just written.
  const usePrimary = options.usePrimary || rows.some((row) => originOf(row)?.writtenBy);
  const open = (source: DataSource | undefined): Promise<Operation> =>
    environment.open(
      dto,
      usePrimary ? extend(options, { usePrimary }) : options,
      many ? 'list' : 'retrieve',
      source ?? route.dataSource,
    );

  const bySource = groupBy(rows.keys(), (index) => originOf(rows[index])?.dataSource);
  const known = [...bySource.keys()].filter((source) => source !== undefined);
  const operation = await open(bySource.has(undefined) ? undefined : known[0]);
  const own = operation.session?.schema.dataSource;
  let json: AnyObject[];
  if (!own || known.every((source) => source === own) || (options.manager && known.length === 1)) {
    json = (await renderIn(operation, rows, route)).json;
  } else {
    // With a row of the app's own among them, which database it came from would be a guess.
    if (options.manager || bySource.has(undefined)) throw mixedSources(dto.name);
    const placed: AnyObject[] = [];
    for (const [source, indexes] of bySource) {
      const part = await renderIn(
        await open(source),
        indexes.map((index) => rows[index]),
        route,
      );
      indexes
        .filter((_, at) => !part.dropped.has(at))
        .forEach((index, at) => (placed[index] = part.json[at]));
    }
    json = placed.filter(Boolean);
  }
  if (!many && json.length === 0) throw notFound();
  const output = many ? json : json[0];
  if (options.checkOutput)
    await checkOutput(operation.boundDto, operation.context.action, output).catch(
      (error: unknown) => {
        throw route.onBadOutput?.(error) ?? error;
      },
    );
  return output;
}

/** Renders rows of one database, and gives the indexes of those that are out of scope. */
async function renderIn(
  operation: Operation,
  rows: readonly AnyObject[],
  { checked, maxObjects, omitLists, selectsInCode }: RenderRoute,
): Promise<{ json: AnyObject[]; dropped: ReadonlySet<number> }> {
  const { boundDto, context } = operation;
  const { select, expand, useLoaded } = operation.options as RenderCall;
  const spelt = (paths?: readonly string[]): readonly string[] | undefined =>
    selectsInCode ? paths?.map((path) => clientPathOf(boundDto, context.action, path)) : paths;
  const whole = viewOf(boundDto, context, selectionOf(spelt(select), spelt(expand)));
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
      scope: scope && !rows.every(isExempt) ? scope : undefined,
      useLoaded,
      maxObjects,
      isOnManager: operation.options.manager !== undefined,
    }),
  );
  const json = inSyncPhase('render', () => render(operation, loaded, rows.length - dropped.size));
  return { json: json as AnyObject[], dropped };
}

import type { DataSource } from 'typeorm';
import type { Type } from '@nestjs/common';
import { notFound, SerializerConfigError } from '../errors.js';
import { assertWithinLimits } from '../input/body-limits.js';
import { checkOutput } from '../input/check-output.js';
import { Issues } from '../input/issues.js';
import { validatePlain } from '../input/validate-plain.js';
import { load } from '../load/load.js';
import { ObjectCount } from '../load/object-count.js';
import { prepareRoots } from '../load/root-rows.js';
import type { Table } from '../orm/schema/table.js';
import { allOf, valueIs, type Condition } from '../orm/sql/conditions.js';
import { whereToCondition } from '../orm/sql/where-to-condition.js';
import type { OpenCall } from '../plan/model/call.js';
import type { Field } from '../plan/model/plan.js';
import { selectionOf } from '../plan/view/field-selection.js';
import { viewOf, withoutRelatedLists } from '../plan/view/view.js';
import { render } from '../render/render.js';
import { extend, isObject, type AnyObject } from '../values/objects.js';
import type { Target, WriteJob } from '../write/model/job.js';
import { destroy, save, validate } from '../write/write.js';
import type { RenderCall } from './options.js';
import type { CallOptions, Runtime } from './runtime.js';

/** A body and the row or rows that it is for. */
export interface WriteRequest {
  readonly body?: unknown;
  readonly isForm?: boolean;
  readonly target?: (table: Table) => Target;
}

/** Rows that the library wrote, and for whom. A write's own response is exempt from the scope. */
const writtenFor = new WeakMap<object, unknown>();

/** The data source of each row that a call with its own `manager` gave. */
const sources = new WeakMap<object, DataSource>();

/** Notes which database rows came from, so that they are rendered from the same one. */
export function rememberSource(rows: readonly object[], { manager }: CallOptions): void {
  if (manager) for (const row of rows) sources.set(row, manager.connection);
}

/** The table of a call that needs one. */
export function tableOf({ boundDto }: OpenCall): Table {
  if (boundDto.table) return boundDto.table;
  const remedy = 'Name one, as in @Serializer(() => Entity), or only validate and render';
  throw new SerializerConfigError(boundDto.dto.name, 'it has no entity', remedy);
}

/** The stored row that an entity, or any object with its key, stands for. */
export function sameRow(
  row: object,
  guard?: Target['guard'],
  within: AnyObject = {},
): (table: Table) => Target {
  return (table) => {
    // A missing row has no key, and so matches nothing.
    const key = table.primary.map((column): Condition => {
      return valueIs(table, column, isObject(row) ? (column.read(row) ?? undefined) : undefined);
    });
    return { where: allOf([...key, whereToCondition(table, within)]), mustExist: true, guard };
  };
}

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
}

/** Loads and renders one row or a list. */
export async function renderRows(
  app: Runtime,
  dto: Type,
  given: unknown,
  options: RenderCall & CallOptions,
  { checked, dataSource, onBadOutput, maxObjects, omitLists }: RenderRoute = {},
): Promise<AnyObject | AnyObject[]> {
  const many = Array.isArray(given);
  if (given === null || given === undefined) throw notFound();
  const rows = (many ? given : [given]) as AnyObject[];
  if (!rows.every(isObject)) {
    const remedy = 'Return rows, or mark the handler @UseSerializer(null)';
    throw new SerializerConfigError(dto.name, 'it was given something that is not a row', remedy);
  }
  const runtime = await app.forOperation(options, sources.get(rows[0]) ?? dataSource);
  // A replica may not have rows that were just written.
  const usePrimary = options.usePrimary || rows.some((row) => writtenFor.has(row));
  const call = runtime.open(dto, extend(options, { usePrimary }), many ? 'list' : 'retrieve');
  const { boundDto, context } = call;
  const { view: whole, requirements } = viewOf(
    boundDto,
    context,
    selectionOf(options.select, options.expand),
  );
  const wrote = context.action !== 'list' && context.action !== 'retrieve';
  const isExempt = (row: AnyObject): boolean =>
    checked?.has(row) || (wrote && writtenFor.has(row) && writtenFor.get(row) === context.user);
  const { scope } = boundDto.plan([context.action]).hooks;
  const view = omitLists ? withoutRelatedLists(whole) : whole;
  // Which relations the rows hold already is known only level by level.
  const combines = !options.useLoaded;
  const { rows: visible, prefetched } = await prepareRoots(
    call,
    rows,
    requirements,
    scope && !rows.every(isExempt) ? scope : undefined,
    combines ? view : undefined,
  );
  if (!many && visible.length === 0) throw notFound();
  const loaded = await load(
    extend(call, {
      useLoaded: options.useLoaded,
      combines,
      prefetched,
      count: maxObjects === undefined ? undefined : ObjectCount.of(visible.length, maxObjects),
    }),
    view,
    visible,
    requirements,
    dto.name,
  );
  const json = render(call, loaded, visible.length) as AnyObject[];
  const output = many ? json : json[0];
  if (options.checkOutput)
    await checkOutput(boundDto, context.action, output).catch((error: unknown) => {
      throw onBadOutput?.(error) ?? error;
    });
  return output;
}

/** Validates a body and stores nothing. */
export async function validateBody(
  app: Runtime,
  dto: Type,
  request: WriteRequest,
  options: CallOptions,
): Promise<AnyObject | AnyObject[]> {
  const { body, isForm = false, target } = request;
  const runtime = await app.forOperation(options);
  const call = runtime.open(dto, options, target ? 'update' : 'create');
  assertWithinLimits(body, call.settings.limits);
  const values = call.boundDto.table
    ? await validate(jobOf(runtime, call, request, options))
    : await validatePlain({ ...call, isForm, issues: new Issues() }, call.boundDto, body);
  return Array.isArray(body) ? values : values[0];
}

/** Creates rows from a body, or with a target updates them. */
export async function saveBody(
  app: Runtime,
  dto: Type,
  request: WriteRequest,
  options: CallOptions,
): Promise<AnyObject[]> {
  const runtime = await app.forOperation(options);
  const call = runtime.open(dto, options, request.target ? 'update' : 'create');
  assertWithinLimits(request.body, call.settings.limits);
  const rows = await save(jobOf(runtime, call, request, options));
  for (const row of rows) writtenFor.set(row, call.context.user);
  rememberSource(rows, options);
  return rows;
}

/** Deletes a target's row. */
export async function destroyRow(
  app: Runtime,
  dto: Type,
  request: WriteRequest,
  options: CallOptions,
): Promise<void> {
  const runtime = await app.forOperation(options);
  return destroy(
    jobOf(runtime, runtime.open(dto, options, 'destroy'), request, { ...options, set: {} }),
  );
}

function jobOf(
  runtime: Runtime,
  call: OpenCall,
  request: WriteRequest,
  { set = {} }: CallOptions,
): WriteJob {
  const table = tableOf(call);
  const fieldOf = (property: string): Field => {
    const isStored = table.column(property) ?? table.relation(property);
    const declared = call.boundDto
      .plan(['create'])
      .fields.find((field) => field.property === property);
    return !isStored && declared ? declared : runtime.planner.serverField(table, property);
  };
  return extend(call, {
    session: call.session!,
    body: request.body,
    isForm: request.isForm ?? false,
    set: Object.entries(set).map(([property, value]) => [fieldOf(property), value] as const),
    target: request.target?.(table),
  });
}

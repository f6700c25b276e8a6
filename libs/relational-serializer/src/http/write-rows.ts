import { failureOf } from '../db/database-error.js';
import { amendIssues, oneOf, refusalOf, SerializerConfigError } from '../errors.js';
import {
  destroyRows,
  performAction,
  purgeRow,
  restoreRow,
  saveBody,
  targetOfAll,
  toggleRow,
  validateBody,
  type WriteOptions,
  type WrittenRows,
} from '../operation/write.js';
import { withContext } from '../plan/model/context.js';
import { type Operation, tableOf } from '../plan/operation.js';
import type { Awaitable } from '../values/awaitable.js';
import { type AnyObject, extend } from '../values/objects.js';
import { canFindUnderLock } from '../write/lock/lock-target.js';
import type { Target } from '../write/model/write-request.js';
import { isMultipart } from './body/body-state.js';
import {
  forCreate,
  forUpdate,
  openWrite,
  readBody,
  readBodyIfAny,
  responseOf,
  type RouteWrite,
} from './open-write.js';
import { openDestroy, readOneRow } from './read-rows.js';
import { FoundRows, show } from './response/show-rows.js';
import type { RouteRequest } from './route-request.js';
import { type NamedRow, noBulkKeys } from './routes/bulk-keys.js';

/** Runs every check on the request's body, as an update of a row if one is given. */
export async function validateRequest(
  request: RouteRequest,
  row: AnyObject | undefined,
  call: RouteWrite,
): Promise<AnyObject> {
  const [operation, options] = await (row
    ? forUpdate(request, row, call)
    : forCreate(request, call));
  return (await validateBody(operation, options)) as AnyObject;
}

/** Creates the row or the rows in the request's body. */
export async function createRows(
  request: RouteRequest,
  call: RouteWrite,
): Promise<FoundRows<AnyObject | AnyObject[]>> {
  const [operation, options] = await forCreate(request, call);
  const { rows, fetched } = await saveBody(operation, options);
  request.created = true;
  [request.saved] = rows;
  return new FoundRows(Array.isArray(options.body) ? rows : rows[0], fetched);
}

/** Updates a row with the request's body. */
export async function updateRow(
  request: RouteRequest,
  row: AnyObject,
  call: RouteWrite,
): Promise<FoundRows<AnyObject>> {
  return savedRow(request, await saveBody(...(await forUpdate(request, row, call))));
}

/** Updates the row that each item of the request's body names. */
export async function updateListedRows(
  request: RouteRequest,
  call: RouteWrite,
): Promise<FoundRows<AnyObject[]>> {
  const { bulkKeys, within } = request;
  if (!bulkKeys) throw noBulkKeys('input.updateMany');
  const { body, form } = await readBody(request);
  const [operation, options] = await openWrite(request, 'update', call);
  const { rows: named, bodies } = await bulkKeys.inBody(operation, body);
  if (named.length === 0) return new FoundRows([]);
  const target = request.guarded(operation, targetOfAll(operation, named, within), 'update');
  const { rows, fetched } = await saveBody(
    operation,
    extend(options, { body: bodies, form, target }),
  ).catch(async (error: unknown) => {
    // A look at each key says which row is missing.
    if (refusalOf(error)?.code === 'not_found' || mayHideNotFound(operation, error))
      await bulkKeys.inBody(operation, body, true);
    throw error;
  });
  [request.saved] = rows;
  return new FoundRows(rows, fetched);
}

/** Takes a declared action on a row, with the request's body as its input. */
export async function performOnRow(
  request: RouteRequest,
  name: string,
  row: AnyObject,
  call: RouteWrite,
): Promise<FoundRows<AnyObject>> {
  request.call = extend(request.call, { action: name });
  const aim = (operation: Operation): WriteOptions => ({
    target: request.targetOf(operation, row),
  });
  return savedRow(request, await perform(request, name, call, aim));
}

/** Takes a declared action on the rows whose keys the query string has. A refusal names its row. */
export async function performOnListedRows(
  request: RouteRequest,
  name: string,
  call: RouteWrite,
): Promise<FoundRows<AnyObject[]>> {
  const { bulkKeys, within, guard } = request;
  if (!bulkKeys) throw noBulkKeys('input.performMany');
  request.call = extend(request.call, { action: name });
  const finding = await request.open('update');
  let named: NamedRow[] = [];
  const aim = async (operation: Operation): Promise<WriteOptions> => {
    named = await bulkKeys.inQuery(operation);
    const target = targetOfAll(
      operation,
      named.map(({ row }) => row),
      within,
    );
    return { target: extend(target, { guard }), places: named.map(({ index }) => index) };
  };
  const { rows, fetched } = await perform(request, name, call, aim).catch(
    async (error: unknown) => {
      if (refusalOf(error)?.code === 'not_found' || mayHideNotFound(finding, error))
        await bulkKeys.inQuery(finding, true);
      throw amendIssues(error, (issue) => {
        const key = named.find(({ index }) => index === issue.path[0])?.key;
        if (key) issue.message += ` (${key})`;
      });
    },
  );
  [request.saved] = rows;
  return new FoundRows(rows, fetched);
}

async function perform(
  request: RouteRequest,
  name: string,
  call: RouteWrite,
  aim: (operation: Operation) => Awaitable<WriteOptions>,
): Promise<WrittenRows> {
  const [opened, options] = await openWrite(
    request,
    'update',
    extend(call, { action: name }),
    request.route.dto,
  );
  const operation = extend(opened, { context: withContext(opened.context, { partial: true }) });
  // The body arrives before a row is locked, but a mistake in it is the last thing to be reported.
  const body = readBodyIfAny(request);
  await body.catch(() => undefined);
  return performAction(
    operation,
    extend(options, await aim(operation)),
    () => body,
    (target) =>
      request.withPreconditions({ operation, action: 'update', target, isDeclared: true }),
  );
}

/** Deletes a row. */
export async function destroyRow(request: RouteRequest, row: AnyObject): Promise<void> {
  const operation = await openDestroy(request);
  const shown = showsDestroyedRow(request)
    ? await show(request, row, { action: 'retrieve' })
    : undefined;
  await destroyRows(operation, { target: request.targetOf(operation, row, 'destroy') });
  request.destroyed = shown;
}

/** Deletes the rows whose keys the query string has. */
export async function destroyListedRows(request: RouteRequest): Promise<void> {
  const { bulkKeys, within } = request;
  if (!bulkKeys) throw noBulkKeys('rows.destroyMany');
  const operation = await openDestroy(request);
  const target = targetOfAll(
    operation,
    (await bulkKeys.inQuery(operation)).map(({ row }) => row),
    within,
  );
  await destroyRows(operation, { target: request.guarded(operation, target, 'destroy') });
}

/** Brings a soft-deleted row back. */
export async function restoreDeletedRow(
  request: RouteRequest,
  row: AnyObject,
  { forResponse }: RouteWrite = {},
): Promise<FoundRows<AnyObject>> {
  const operation = await openDestroy(request, 'destroy');
  const target = request.withPreconditions({
    operation,
    action: 'destroy',
    target: inTrash(request, operation, row, 'restore'),
  });
  const written = await restoreRow(operation, {
    target,
    response: await responseOf(request, forResponse),
  });
  request.checked.add(written.rows[0]);
  return savedRow(request, written);
}

/** Deletes a soft-deleted row for good. No route shows its tag, so none is demanded. */
export async function purgeDeletedRow(request: RouteRequest, row: AnyObject): Promise<void> {
  const operation = await openDestroy(request, 'destroy');
  const target = request.withPreconditions({
    operation,
    target: inTrash(request, operation, row, 'purge'),
  });
  await purgeRow(operation, { target });
}

/** A soft-deleted row as a target. The route's guard is asked about a destroy, and about the action itself. */
function inTrash(
  request: RouteRequest,
  operation: Operation,
  row: AnyObject,
  action: string,
): Target {
  return {
    ...request.targetOf(operation, row),
    async guard(stored, context) {
      for (const one of ['destroy', action])
        await request.guard?.(stored, withContext(context, { action: one }));
    },
  };
}

/** Makes or breaks the link of one of the route's toggles. */
export async function toggleLink(
  request: RouteRequest,
  name: string,
  row: AnyObject,
  { on = request.request.method !== 'DELETE', forResponse }: RouteWrite & { on?: boolean },
): Promise<FoundRows<AnyObject>> {
  const { toggles } = request.route;
  if (!Object.hasOwn(toggles, name)) {
    const known = Object.keys(toggles);
    const remedy = known.length > 0 ? oneOf(known) : 'Declare it in the `toggles` of @Rows';
    throw new SerializerConfigError('rows.toggle', `there is no toggle "${name}"`, remedy);
  }
  request.call = extend(request.call, { action: name });
  request.showsAsUpdate = true;
  const operation = await request.open(name);
  const toggle = toggles[name];
  const target = request.withPreconditions({ operation, target: request.targetOf(operation, row) });
  const options = { target, response: await responseOf(request, forResponse) };
  const {
    rows: [stored],
    fetched,
  } = await toggleRow(operation, options, toggle.relation, {
    linkedTo: (context) => toggle.target(context),
    on,
  });
  request.checked.add(stored);
  return new FoundRows(stored, fetched);
}

/**
 * Runs a write on the row in the URL. The write finds that row with the read that locks it, so `read`
 * comes first only where that would be too late: the resource's `allow` has to refuse a user before
 * they take a lock, and a 404 has to come before a multipart upload is taken in.
 */
export async function onRowInUrl<T>(
  request: RouteRequest,
  write: (row: AnyObject) => Promise<T>,
  read = async (): Promise<AnyObject> => (await readOneRow(request)).rows,
): Promise<T> {
  const { key, guard, within } = request;
  const operation = await request.open('retrieve');
  const isTooLate =
    guard ||
    isMultipart(request.request) ||
    showsDestroyedRow(request) ||
    !canFindUnderLock(operation, Object.keys(within).length > 0);
  if (!key || isTooLate) return write(await read());
  try {
    return await write(key);
  } catch (error) {
    if (mayHideNotFound(operation, error)) await read();
    throw error;
  }
}

/** Whether a write may have failed before it looked for its rows, so that the answer could be a 404. */
function mayHideNotFound(operation: Operation, error: unknown): boolean {
  const refusal = refusalOf(error);
  // The database may be unable to compare the key.
  return refusal
    ? [400, 413, 415].includes(refusal.status)
    : failureOf(tableOf(operation).schema, error) !== undefined;
}

function showsDestroyedRow({ route, request }: RouteRequest): boolean {
  return route.convention.destroyShowsRow && request.method === 'DELETE';
}

function savedRow(
  request: RouteRequest,
  { rows: [row], fetched }: WrittenRows,
): FoundRows<AnyObject> {
  request.saved = row;
  return new FoundRows(row, fetched);
}

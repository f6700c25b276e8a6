import { createHash, createHmac } from 'node:crypto';
import type { SerializerContext, SerializerRequest } from '../../decorators/context.js';
import { forbidden, requestRefused } from '../../errors.js';
import { RowSet } from '../../orm/entities/row-set.js';
import { selectWhere } from '../../orm/statements/select.js';
import { withContext, type OpenCall } from '../../plan/model/call.js';
import { listOf, type AnyObject } from '../../values/objects.js';
import type { Target } from '../../write/model/job.js';
import { sameRow, tableOf } from '../operations.js';
import type { RouteRequest } from '../route-request.js';
import { stateColumns, stateOf } from './writable-state.js';

/** The methods that `etag: 'required'` demands `If-Match` of. */
const CONDITIONAL_METHODS = ['PUT', 'PATCH', 'DELETE'];

function digest(value: unknown): string {
  return createHash('sha256')
    .update(JSON.stringify(value) ?? '')
    .digest('base64url')
    .slice(0, 22);
}

/**
 * A response's tag. `If-Match` compares only its first half, the row's writable state, so that a
 * tag from any route or `?fields=` will do. `If-None-Match` compares the body's half too.
 */
export function tagOf(state: string, body: unknown): string {
  return `"${state}.${digest(body)}"`;
}

/** The first half of the tag of a handler's row. A row that is not stored has none. */
export async function stateTagOf(
  routeRequest: RouteRequest,
  row: AnyObject,
): Promise<string | undefined> {
  const { runtime, route, call, dataSource, checked, saved } = routeRequest;
  const options = { ...call, action: 'retrieve', partial: false, fields: undefined };
  const operation = await runtime.forOperation(options, dataSource);
  const open = operation.open(route.etag!.dto, options, 'retrieve');
  return readStateTag(routeRequest, open, row, row === saved || checked.has(row));
}

/** With `isAsStored`, the row's own values count: they are what is shown, even after a later write. */
async function readStateTag(
  { runtime }: RouteRequest,
  call: OpenCall,
  row: AnyObject,
  isAsStored: boolean,
): Promise<string | undefined> {
  const table = tableOf(call);
  const columns = stateColumns(call, call.boundDto);
  const records = await selectWhere(call.session!, table, sameRow(row)(table).where, { columns });
  if (records.length !== 1) return undefined;
  const rows = await RowSet.hydrated(call.session!, table, columns, records);
  const [entity] = rows.entities!;
  for (const column of isAsStored ? table.selected : []) {
    if (!column.virtual && column.isLoadedOn(row)) column.write(entity, column.read(row));
  }
  const [{ readable, unreadable }] = await stateOf(call, call.boundDto, rows);
  if (unreadable.length === 0) return digest(readable);
  // With these, neither another row nor a guess that is written back gives the same tag.
  const salt = table.selected
    .filter(({ metadata }) => metadata.isPrimary || metadata.isVersion || metadata.isUpdateDate)
    .filter(({ virtual }) => !virtual)
    .map((column) => column.read(entity) ?? null);
  const keyed = createHmac('sha256', runtime.secret.keyFor('etag', true));
  const text = JSON.stringify([table.label, salt.map(String), unreadable]);
  return digest([readable, keyed.update(text).digest('hex')]);
}

/** The tags that a conditional header lists, if the request has it. */
function tagsIn({ headers }: SerializerRequest, name: string): string[] | undefined {
  const header = headers[name];
  if (header === undefined) return undefined;
  return listOf(header).flatMap((line) => line.split(',').map((tag) => tag.trim()));
}

/** Whether a read's `If-None-Match` lists the tag of its response. */
export function isNotModified(request: SerializerRequest, tag: string): boolean {
  const isRead = request.method === 'GET' || request.method === 'HEAD';
  const listed = isRead ? tagsIn(request, 'if-none-match') : undefined;
  return listed?.some((one) => one === '*' || one.replace(/^W\//, '') === tag) ?? false;
}

function preconditionFailed(): Error {
  return requestRefused(412, 'precondition_failed', 'the row is not as this request expects it');
}

/** Refuses a PUT that would create a row, although its `If-Match` says that there is one. */
export function assertNoTagExpected({ route, request }: RouteRequest): void {
  if (route.etag && request.method === 'PUT' && tagsIn(request, 'if-match'))
    throw preconditionFailed();
}

/** The guard of a write: the resource's `allow`, and then `If-Match`, both under the row's lock. */
export function guardWithPreconditions(
  routeRequest: RouteRequest,
  action: 'update' | 'destroy',
): Target['guard'] {
  const { route, request, restrictions, runtime, saved } = routeRequest;
  // A handler's second write follows its own first one, which the client's tag cannot know of.
  if (!route.etag || saved) return restrictions.guard;
  const { dto, isRequired } = route.etag;
  const expected = tagsIn(request, 'if-match');
  const onlyCreates = tagsIn(request, 'if-none-match')?.includes('*');
  const isMissing = !expected && isRequired && CONDITIONAL_METHODS.includes(request.method);
  if (!expected && !isMissing && !onlyCreates) return restrictions.guard;

  return async (row: AnyObject, context: SerializerContext) => {
    await restrictions.guard?.(row, context);
    const { manager } = context;
    const options = {
      ...routeRequest.call,
      action: 'retrieve',
      partial: false,
      fields: undefined,
      manager,
    };
    const call = runtime.withManager(manager).open(dto, options, 'retrieve');
    if (expected && !onlyCreates) {
      if (expected.includes('*')) return;
      const state = await readStateTag(routeRequest, call, row, false);
      if (expected.some((tag) => tag.startsWith(`"${state}.`))) return;
    }
    // The write would ask the DTO's `allow` only later, but a 403 has to come first.
    const { hooks } = call.boundDto.plan([action]);
    const { label } = tableOf(call);
    if (hooks.allow && !(await hooks.allow(withContext(context, { action }), row)))
      throw forbidden([], `this user may not ${action} this ${label}`, label);
    if (expected || onlyCreates) throw preconditionFailed();
    throw requestRefused(428, 'precondition_required', "send the row's ETag as If-Match");
  };
}

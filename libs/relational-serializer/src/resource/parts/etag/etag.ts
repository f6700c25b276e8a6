import type { SerializerContext, SerializerRequest } from '../../../decorators/context.js';
import { requestRefused } from '../../../errors.js';
import { BodyPath } from '../../../input/issues.js';
import type { FrozenWatch } from '../../../input/row-input.js';
import type { RouteRequest, RowWrite } from '../../../nest/route-request.js';
import type { OperationDraft } from '../../../nest/routes/operation-draft.js';
import type { RouteFeature } from '../../../nest/routes/route-part.js';
import { requirePrimaryKey, type Route } from '../../../nest/routes/route.js';
import { tableOf } from '../../../operation/operation.js';
import { Row } from '../../../orm/entities/row.js';
import { inPhase } from '../../../telemetry/spans.js';
import { listOf, type AnyObject } from '../../../values/objects.js';
import { assertAllowed } from '../../../write/check/permissions.js';
import type { Target } from '../../../write/model/job.js';
import type { ResourcePart } from '../../part.js';
import { readRowState } from './row-state.js';
import { familyOf, type TagFamily } from './tag-family.js';
import { formatTag, isNewlyFrozen, isSameTag, matches, parseTag, tagOf } from './tag.js';
import { pathOf } from './writable-state.js';

/** The methods that `etag: 'required'` demands `If-Match` of. */
const CONDITIONAL_METHODS = ['PUT', 'PATCH', 'DELETE'];
const STRING = { type: 'string' };
const ONLY_CREATES = {
  description: 'With `*`, the row is only created. If it exists, the answer is a 412.',
  schema: STRING,
  required: false,
};

/** Sends an `ETag` with each single row, and checks `If-Match` and `If-None-Match`. */
export const etag: ResourcePart = {
  options: ['etag'],

  forRoute(route, runtime, routes) {
    if (!route.etag) return route.input || route.rows ? withoutTags : undefined;
    const family = familyOf(route, routes);
    return {
      check: () => requirePrimaryKey(route, runtime.boundDto(route.dto), 'etag'),
      begin(request) {
        request.beforeCreate.push(() => assertMayCreate(request));
        request.beforeWrite.push((write) => withPreconditions(request, family, write));
        request.responders.push((row, next) => respondWithTag(request, family, row, next));
      },
      describe: (draft) => describeTags(route, draft),
    };
  },
};

/** `*` asks only whether there is a row, so it holds on a route that sends no tags too. */
const withoutTags: RouteFeature = {
  begin(request) {
    const asksAny = (header: string): boolean =>
      tagsIn(request.request, header)?.includes('*') ?? false;
    if (asksAny('if-match')) request.beforeCreate.push(() => assertMayCreate(request));
    if (!asksAny('if-none-match')) return;
    request.beforeWrite.push(({ operation, action, target }) => {
      // A handler's second write follows its own create.
      if (request.saved) return target;
      const guard = async (row: AnyObject, context: SerializerContext): Promise<void> => {
        await target.guard?.(row, context);
        // The write would ask `allow` only later, but a 403 has to come first.
        const call = await request.open(
          action,
          { action: context.action, manager: context.manager },
          operation.boundDto.dto,
        );
        const stored = { row: new Row(tableOf(call), row), bodyPath: new BodyPath() };
        await assertAllowed(call, action, [operation.boundDto], [stored]);
        throw preconditionFailed();
      };
      return { ...target, guard };
    });
  },
  describe({ mayCreate, requestHeaders, statuses }) {
    if (!mayCreate) return;
    requestHeaders['If-None-Match'] = ONLY_CREATES;
    statuses[412] = 'The row exists already';
  },
};

/** `If-Match` says that there is a row, which a PUT may then not create. */
function assertMayCreate({ request }: RouteRequest): void {
  if (request.method === 'PUT' && tagsIn(request, 'if-match')) throw preconditionFailed();
}

async function respondWithTag(
  request: RouteRequest,
  family: TagFamily,
  row: AnyObject,
  next: () => Promise<unknown>,
): Promise<unknown> {
  // The state is read before the body, so that a tag is never newer than what the client was shown.
  const isAsStored = row === request.saved || request.checked.has(row);
  const state = await inPhase('etag', () => readRowState(request, family, row, { isAsStored }));
  const body = await next();
  if (!state) return body;
  const tag = formatTag(tagOf(state, request.runtime.secret), body);
  request.expose('ETag', tag);
  const isRead = request.request.method === 'GET' || request.request.method === 'HEAD';
  const listed = isRead ? tagsIn(request.request, 'if-none-match') : undefined;
  if (!listed?.some((one) => one === '*' || isSameTag(one, tag))) return body;
  request.response.status(304);
  return undefined;
}

/** Adds `If-Match` to a write's guard, so that both are asked under the row's lock. */
function withPreconditions(
  routeRequest: RouteRequest,
  family: TagFamily,
  { operation, action, target, isDeclared }: RowWrite,
): Target {
  const { route, request, runtime, saved } = routeRequest;
  const expected = tagsIn(request, 'if-match');
  const onlyCreates = tagsIn(request, 'if-none-match')?.includes('*');
  const isMissing =
    !expected &&
    route.etag!.isRequired &&
    (isDeclared || CONDITIONAL_METHODS.includes(request.method));
  // A handler's second write follows its own first one, which the client's tag cannot know of.
  if (saved || (!expected && !isMissing && !onlyCreates)) return target;

  let isFrozenSince: ((path: string) => boolean) | undefined;
  const guard = async (row: AnyObject, context: SerializerContext): Promise<void> => {
    await target.guard?.(row, context);
    if (expected?.includes('*') && !onlyCreates) return;
    const state = (await readRowState(routeRequest, family, row, { manager: context.manager }))!;
    const now = tagOf(state, runtime.secret);
    const sent = !onlyCreates && expected?.map(parseTag).find((tag) => tag && matches(tag, now));
    if (sent) {
      isFrozenSince = (path) => isNewlyFrozen(sent, now, path);
      return;
    }
    // The write would ask `allow` only later, but a 403 has to come first.
    await assertAllowed(
      state.call,
      action,
      [operation.boundDto],
      [{ row: state.row, bodyPath: new BodyPath() }],
    );
    if (expected || onlyCreates) throw preconditionFailed();
    throw requestRefused(428, 'precondition_required', "send the row's ETag as If-Match");
  };
  const frozenWatch: FrozenWatch = {
    covers: (fields) => isFrozenSince?.(pathOf(fields)) ?? false,
    refusal: preconditionFailed,
  };
  return { ...target, guard, frozenWatch };
}

/** The tags that a conditional header lists, if the request has it. */
function tagsIn({ headers }: SerializerRequest, name: string): string[] | undefined {
  const header = headers[name];
  if (header === undefined) return undefined;
  return listOf(header).flatMap((line) => line.split(',').map((tag) => tag.trim()));
}

function preconditionFailed(): Error {
  return requestRefused(412, 'precondition_failed', 'the row is not as this request expects it');
}

function describeTags({ etag, toggles }: Route, draft: OperationDraft): void {
  const { method, action, isList, requestHeaders, statuses } = draft;
  if (isList || draft.isAboutMany) return;
  draft.responseHeaders.ETag = {
    description: 'The version of the row, for `If-Match` and `If-None-Match`.',
    schema: STRING,
  };
  if (method === 'GET') {
    const description =
      'The ETag of an earlier response. If nothing has changed, the answer is a 304.';
    requestHeaders['If-None-Match'] = { description, schema: STRING, required: false };
  }
  if (method === 'GET' || method === 'HEAD') statuses[304] = 'The response has not changed';
  const isConditional = draft.declaredAction || CONDITIONAL_METHODS.includes(method);
  if (!isConditional || Object.hasOwn(toggles, action)) return;
  requestHeaders['If-Match'] = {
    description:
      'The ETag that the row was read with. If the row has changed since, the answer is a 412.',
    schema: STRING,
    // A PUT that creates its row has no tag to send.
    required: etag!.isRequired && !draft.mayCreate,
  };
  if (draft.mayCreate) requestHeaders['If-None-Match'] = ONLY_CREATES;
  statuses[412] = 'The row has changed since it was read';
  if (etag!.isRequired) statuses[428] = '`If-Match` is missing';
}

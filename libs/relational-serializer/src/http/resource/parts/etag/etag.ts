import { Row } from '../../../../db/entities/row.js';
import type { SerializerContext } from '../../../../decorators/context.js';
import { requestRefused } from '../../../../errors.js';
import { tableOf } from '../../../../plan/operation.js';
import { inPhase } from '../../../../telemetry/spans.js';
import { BodyPath } from '../../../../values/issues.js';
import type { AnyObject } from '../../../../values/objects.js';
import { assertAllowed } from '../../../../write/check/permissions.js';
import type { FrozenWatch } from '../../../../write/input/row-input.js';
import type { Target } from '../../../../write/model/write-request.js';
import type { Runtime } from '../../../module/runtime.js';
import { isReadMethod, type RouteRequest, type RowWrite } from '../../../route-request.js';
import { readsHeader } from '../../../routes/metadata.js';
import type { OperationDraft } from '../../../routes/operation-draft.js';
import { requirePrimaryKey, type Route } from '../../../routes/route.js';
import type { ResourcePart } from '../../part.js';
import {
  headerMatches,
  isConditional,
  mayWrite,
  preconditionFailed,
  type Selected,
  tagsIn,
  UNTAGGED,
} from './conditions.js';
import { readRowState, sidesOf } from './row-state.js';
import { familyOf, type TagFamily } from './tag-family.js';
import { formatTag, isNewlyFrozen, isSameTag, matches, parseTag, type Tag, tagOf } from './tag.js';
import { unreadFieldOf } from './tracked-fields.js';
import { pathOf } from './writable-state.js';

/** The methods that `etag: 'required'` demands `If-Match` of. */
const CONDITIONAL_METHODS = ['PUT', 'PATCH', 'DELETE'];
const STRING = { type: 'string' };
const ONLY_CREATES = {
  description: 'With `*`, the row is only created. If it exists, the answer is a 412.',
  schema: STRING,
  required: false,
};

/** Checks `If-Match` and `If-None-Match` on every route, and with the option sends an `ETag` with each single row. */
export const etag: ResourcePart = {
  options: ['etag'],
  forRoute(route, runtime, routes) {
    if (!route.etag && readsHeader(route.controller, route.name, /^if-(none-)?match$/i))
      return undefined;
    const family = familyOf(route, routes);
    const hasGet = routes.some(
      ({ controller, method, paths }) =>
        controller === route.controller &&
        method === 'GET' &&
        paths.some((path) => route.paths.includes(path)),
    );
    // A handler that takes neither writes past the library, which then has no row to ask about.
    const writesItself = !route.input && !route.rows;
    return {
      check: route.etag && (() => checkTags(route, family!, runtime)),
      begin(request) {
        const { request: sent } = request;
        if (!route.etag && !isConditional(sent)) return;
        if (route.etag || isReadMethod(sent.method))
          request.responders.push((row, next) => respondWithTag(request, family, row, next));
        if (isReadMethod(sent.method))
          request.beforeListResponse.push(() => answerRead(request, UNTAGGED));
        else if (writesItself && !route.etag && !mayWrite(sent, hasGet ? UNTAGGED : undefined))
          throw preconditionFailed();
        // A PUT creates the row that its URL names, and a POST adds to a list.
        const selected = hasGet && sent.method !== 'PUT' ? UNTAGGED : undefined;
        request.beforeCreate.push(() => {
          if (!request.saved && !mayWrite(sent, selected)) throw preconditionFailed();
        });
        request.beforeWrite.push((write) => withPreconditions(request, family, write));
      },
      describe: (draft) => (route.etag ? describeTags(route, draft) : describeWithoutTags(draft)),
    };
  },
};

function checkTags(route: Route, family: TagFamily, runtime: Runtime): void {
  requirePrimaryKey(route, runtime.boundDto(route.dto), 'etag');
  const fields = family.dto === route.dto ? route.options.fields : undefined;
  const call = runtime.describe(family.dto, { fields }, 'retrieve');
  const [unread] = sidesOf(call, family).flatMap((sides) => unreadFieldOf(call, sides) ?? []);
  if (unread)
    runtime.secret.assertGiven(
      route.controller.name,
      `its ETags depend on ${unread.culprit}, which a user may write but not read`,
    );
}

async function respondWithTag(
  request: RouteRequest,
  family: TagFamily | undefined,
  row: AnyObject,
  next: () => Promise<unknown>,
): Promise<unknown> {
  const sendsTag = request.route.etag !== undefined;
  // The state is read before the body, so that a tag is never newer than what the client was shown.
  const isAsStored = row === request.saved || request.checked.has(row);
  const state =
    family && (sendsTag || tagsIn(request.request, 'if-match'))
      ? await inPhase('etag', () => readRowState(request, family, row, { isAsStored }))
      : undefined;
  const body = await next();
  const now = state && tagOf(state, request.runtime.secret);
  const tag = now && sendsTag ? formatTag(now, body) : undefined;
  const isRead = isReadMethod(request.request.method);
  const isSame: Selected = { isTagged: (sent) => tag !== undefined && isSameTag(sent, tag) };
  const isUnmodified = isRead && answerRead(request, now ? inState(now) : UNTAGGED, isSame);
  if (tag) request.expose('ETag', tag);
  return isUnmodified ? undefined : body;
}

/** Throws a 412 if a read's `If-Match` fails, and says whether `If-None-Match` has made the answer a 304. */
function answerRead(
  { request, response }: RouteRequest,
  selected: Selected,
  exactly = selected,
): boolean {
  if (headerMatches(request, 'if-match', selected) === false) throw preconditionFailed();
  if (!headerMatches(request, 'if-none-match', exactly)) return false;
  response.status(304);
  return true;
}

/** A row, which has each tag that stands for its writable state. */
function inState(now: Tag): NonNullable<Selected> {
  return {
    isTagged(sent) {
      const tag = parseTag(sent);
      return tag !== undefined && matches(tag, now);
    },
  };
}

/** Adds the conditional headers to a write's guard, so that both are asked under the row's lock. */
function withPreconditions(
  routeRequest: RouteRequest,
  family: TagFamily | undefined,
  { operation, action, target, isDeclared }: RowWrite,
): Target {
  const { route, request, runtime, saved } = routeRequest;
  const expected = tagsIn(request, 'if-match');
  const isMissing =
    !expected &&
    route.etag?.isRequired &&
    action &&
    (isDeclared || CONDITIONAL_METHODS.includes(request.method));
  // A handler's second write follows its own first one, which the client's tag cannot know of.
  if (saved || (!isConditional(request) && !isMissing)) return target;
  let isFrozenSince: ((path: string) => boolean) | undefined;
  const guard = async (row: AnyObject, context: SerializerContext): Promise<void> => {
    await target.guard?.(row, context);
    const { manager } = context;
    const namesTag = [expected, tagsIn(request, 'if-none-match')].some((tags) =>
      tags?.some(parseTag),
    );
    const state =
      family && namesTag ? await readRowState(routeRequest, family, row, { manager }) : undefined;
    const now = state && tagOf(state, runtime.secret);
    const passes = mayWrite(request, now ? inState(now) : UNTAGGED);
    if (passes && !isMissing) {
      const sent = now && expected?.map(parseTag).find((tag) => tag && matches(tag, now));
      if (sent) isFrozenSince = (path) => isNewlyFrozen(sent, now, path);
      return;
    }
    // The write would ask `allow` only later, but a 403 has to come first.
    if (action) {
      const call = await routeRequest.open(
        action,
        { action: context.action, manager },
        operation.boundDto.dto,
      );
      await assertAllowed(
        call,
        action,
        [operation.boundDto],
        [{ row: new Row(tableOf(call), row), bodyPath: new BodyPath() }],
      );
    }
    throw passes
      ? requestRefused(428, 'precondition_required', "send the row's ETag as If-Match")
      : preconditionFailed();
  };
  const frozenWatch: FrozenWatch = {
    covers: (fields) => isFrozenSince?.(pathOf(fields)) ?? false,
    refusal: preconditionFailed,
  };
  return { ...target, guard, frozenWatch };
}

function describeWithoutTags({ mayCreate, requestHeaders, statuses }: OperationDraft): void {
  if (!mayCreate) return;
  requestHeaders['If-None-Match'] = ONLY_CREATES;
  statuses[412] = 'The row exists already';
}

function describeTags({ etag, toggles }: Route, draft: OperationDraft): void {
  const { method, action, isList, requestHeaders, statuses } = draft;
  if (isList || draft.isAboutMany || draft.isInTrash) return;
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
  const isToggle = Object.hasOwn(toggles, action);
  if (!isToggle && !draft.declaredAction && !CONDITIONAL_METHODS.includes(method)) return;
  const isRequired = etag!.isRequired && !isToggle;
  requestHeaders['If-Match'] = {
    description:
      'The ETag that the row was read with. If the row has changed since, the answer is a 412.',
    schema: STRING,
    // A PUT that creates its row has no tag to send.
    required: isRequired && !draft.mayCreate,
  };
  if (draft.mayCreate) requestHeaders['If-None-Match'] = ONLY_CREATES;
  statuses[412] = 'The row has changed since it was read';
  if (isRequired) statuses[428] = '`If-Match` is missing';
}

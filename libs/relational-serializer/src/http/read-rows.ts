import { allOf, type Condition } from '../db/sql/conditions.js';
import { whereToCondition } from '../db/sql/where-to-condition.js';
import type { Where } from '../decorators/context.js';
import { SerializerConfigError } from '../errors.js';
import { assertHasTrash } from '../operation/write.js';
import { withContext } from '../plan/model/context.js';
import { type Operation, tableOf } from '../plan/operation.js';
import { findOne } from '../read/find.js';
import { findListPage } from '../read/list/list-query.js';
import type { FoundPage } from '../read/list/page.js';
import { attachNeeds } from '../read/needs.js';
import { inPhase } from '../telemetry/spans.js';
import type { Awaitable } from '../values/awaitable.js';
import { type AnyObject, extend } from '../values/objects.js';
import type { OpenList } from './export/shown-batches.js';
import { FoundRows } from './response/show-rows.js';
import type { RouteRequest } from './route-request.js';
import { toggleActionsOf } from './routes/route-options.js';

/** A handler's condition, if it gave one. An `undefined` that it gave is refused, and is not taken for none. */
export type GivenWhere = [Where<AnyObject>?];

/** How a request's rows are read. */
export interface RouteRead {
  readonly where?: GivenWhere;
  /** Whether to look among the soft-deleted rows. */
  readonly inTrash?: boolean;
  /** Whether the rows go straight into the response, which the same statement then fetches. */
  readonly forResponse?: boolean;
}

/** Reads the one row that a condition or the URL names, and asks the route's guard about it. */
export async function readOneRow(
  request: RouteRequest,
  { where = [], forResponse }: RouteRead = {},
): Promise<FoundRows<AnyObject>> {
  const { guard } = request;
  const named = namedBy(request, 'one', where);
  const operation = await request.open('retrieve');
  const plan = operation.boundDto.plan([operation.context.action]);
  const view = forResponse ? request.responseView(operation) : undefined;
  const response =
    view && guard ? extend(view, { guardNeeds: plan.guardNeeds, asEntities: true }) : view;
  const condition = within(request, operation, named);
  const { rows, fetched } = await inPhase('find', () =>
    findOne(operation, plan, condition, response),
  );
  const [row] = rows.entities ?? rows.records!;
  if (guard) {
    await attachNeeds(operation, tableOf(operation), rows, plan.guardNeeds, fetched);
    await guard(row, operation.context);
  }
  request.checked.add(row);
  return new FoundRows(row, fetched);
}

/** Reads the soft-deleted row that a condition or the URL names, under the rules of a destroy. */
export async function readDeletedRow(
  request: RouteRequest,
  where: GivenWhere = [],
  method = 'restore',
): Promise<AnyObject> {
  const named = namedBy(request, method, where);
  const operation = await openDestroy(request, 'destroy');
  assertHasTrash(operation);
  const plan = operation.boundDto.plan(['destroy']);
  const { rows } = await findOne(
    extend(operation, { inTrash: true }),
    plan,
    within(request, operation, named),
  );
  return rows.entities![0];
}

/** Reads the page that the query string asks for. */
export async function readPage(request: RouteRequest, options: RouteRead = {}): Promise<FoundPage> {
  const { runtime, route, checked, url } = request;
  const { request: list, where } = await openList(request, options);
  const { operation } = list;
  if (options.inTrash) {
    assertHasTrash(operation);
    await request.guard?.(undefined, withContext(operation.context, { action: 'trash' }));
  }
  const page = await inPhase('find', () =>
    findListPage(list, {
      where,
      sendsCount: (route.pageEnvelope.count ?? route.convention.countHeader) !== undefined,
      url,
      secret: runtime.secret,
      response: options.forResponse ? request.responseView(operation) : undefined,
    }),
  );
  if (!page.fetched) for (const row of page.results) checked.add(row);
  return page;
}

/** Every way to list rows starts here, so that each passes the route's guard and its parent. */
export async function openList(
  request: RouteRequest,
  { where = [], inTrash }: RouteRead,
): Promise<OpenList> {
  const { route, query, guard } = request;
  const { convention, list, paging } = route;
  const operation = await request.open('list', { inTrash });
  if (guard) await guard(undefined, operation.context);
  const condition = within(request, operation, where.length > 0 ? where[0] : {});
  return {
    request: convention.readList(operation, convention.listOptions(operation, list), paging, query),
    where: condition,
  };
}

/** The operation of a destroy, to which the links of the route's toggles are the row's own. */
export function openDestroy(
  request: RouteRequest,
  action = request.route.action ?? 'destroy',
): Awaitable<Operation> {
  const toggles = toggleActionsOf(request.route.controller);
  return request.open('destroy', { action, toggles: toggles.length > 0 ? toggles : undefined });
}

/** The condition that a handler gives, or else that of the URL's key. */
function namedBy({ route, key }: RouteRequest, method: string, where: GivenWhere): unknown {
  if (where.length > 0 || key) return where.length > 0 ? where[0] : key;
  throw new SerializerConfigError(
    route.dto.name,
    'this route has no key in its URL',
    `Give \`${method}\` a condition`,
  );
}

function within(request: RouteRequest, operation: Operation, where: unknown): Condition {
  const table = tableOf(operation);
  return allOf([whereToCondition(table, request.within), whereToCondition(table, where)]);
}

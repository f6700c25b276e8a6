import { oneOf, SerializerConfigError } from '../errors.js';
import { assertWithinLimits } from '../input/body-limits.js';
import { Issues } from '../input/issues.js';
import { validatePlain } from '../input/validate-plain.js';
import { originOf, rememberOrigin, type RowOrigin } from '../load/row-origin.js';
import type { Row } from '../orm/entities/row.js';
import type { Session } from '../orm/session.js';
import { allOf, anyOf, valueIs } from '../orm/sql/conditions.js';
import { whereToCondition } from '../orm/sql/where-to-condition.js';
import { byPrimaryKey } from '../orm/statements/delete.js';
import { assertRuleStated } from '../plan/compile/checks/row-rules.js';
import { planToggle } from '../plan/compile/toggle.js';
import { isSystem, SYSTEM } from '../plan/model/call.js';
import type { Field } from '../plan/model/plan.js';
import { extend, isObject, type AnyObject } from '../values/objects.js';
import type { Target, WriteJob } from '../write/model/job.js';
import { perform, withActionPermissions, type ActionBody } from '../write/perform.js';
import { assertRestorable, restore } from '../write/restore.js';
import { toggleLink, type Toggle } from '../write/toggle/toggle-link.js';
import { destroy, save, validate } from '../write/write.js';
import { tableOf, type Operation } from './operation.js';

/** A body and the row or rows that it is for. */
export interface WriteRequest {
  readonly body?: unknown;
  readonly isForm?: boolean;
  readonly target?: Target;
}

/** The origin of a row that a write gave. The session's transaction may be a caller's, and still be open. */
interface WriteOrigin extends RowOrigin {
  readonly session?: Session;
}

/** Whether a row is the result of a write, and no transaction around that write is still open. */
export function isCommitted(row: unknown): boolean {
  const session = isObject(row) ? (originOf(row) as WriteOrigin | undefined)?.session : undefined;
  return session !== undefined && !session.runner?.isTransactionActive;
}

/** The stored row that an entity, or any object with its key, stands for. `within` narrows it further. */
export function targetOf(operation: Operation, row: object, within: AnyObject = {}): Target {
  const table = tableOf(operation);
  // A missing row has no key, and so matches nothing.
  const key = table.primary.map((column) =>
    valueIs(table, column, isObject(row) ? (column.read(row) ?? undefined) : undefined),
  );
  return { where: allOf([...key, whereToCondition(table, within)]), mustExist: true };
}

/** The stored row that a URL's key names. */
export function targetOfKey(operation: Operation, key: AnyObject, within: AnyObject): Target {
  const where = allOf([within, key].map((one) => whereToCondition(tableOf(operation), one)));
  return { where, mustExist: true, takesFirst: true };
}

/** The target for several stored rows, all of which have to be there. */
export function targetOfAll(operation: Operation, rows: readonly Row[], within: AnyObject): Target {
  const table = tableOf(operation);
  const keys = anyOf(byPrimaryKey(table, rows).map((condition) => () => condition));
  return { where: allOf([keys, whereToCondition(table, within)]), mustExist: true, rows };
}

/** Validates a body and stores nothing. */
export async function validateBody(
  operation: Operation,
  request: WriteRequest,
): Promise<AnyObject | AnyObject[]> {
  const { body, isForm = false } = request;
  assertWithinLimits(body, operation.settings.limits);
  const values = operation.boundDto.table
    ? await validate(jobOf(operation, request))
    : await validatePlain({ ...operation, isForm, issues: new Issues() }, operation.boundDto, body);
  return Array.isArray(body) ? values : values[0];
}

/** Creates rows from a body, or with a target updates them. */
export async function saveBody(operation: Operation, request: WriteRequest): Promise<AnyObject[]> {
  assertWithinLimits(request.body, operation.settings.limits);
  const rows = await save(jobOf(operation, request));
  rememberWritten(operation, rows);
  return rows;
}

function rememberWritten({ context, session }: Operation, rows: readonly AnyObject[]): void {
  // What the system wrote is no more in a user's scope for that.
  const writtenBy = { user: isSystem(context) ? SYSTEM : context.user };
  rememberOrigin(rows, { ...originIn(session!), writtenBy });
}

/**
 * Takes the operation's declared action on a target's row, and gives the row. `withPreconditions`
 * adds what is asked after every `allow` and before `when`.
 */
export async function performAction(
  operation: Operation,
  target: Target,
  read: ActionBody,
  withPreconditions = (allowed: Target): Target => allowed,
): Promise<AnyObject> {
  const { boundDto, context } = operation;
  const { declaredActions } = boundDto.plan(['update']);
  if (!declaredActions.has(context.action)) {
    const remedy =
      declaredActions.size > 0
        ? oneOf(declaredActions.keys())
        : 'Declare it in the `actions` of @Serializer';
    throw new SerializerConfigError(
      boundDto.dto.name,
      `it declares no action "${context.action}"`,
      remedy,
    );
  }
  const job = jobOf(operation, {});
  const row = await perform(
    { ...job, target: withPreconditions(withActionPermissions(job, target)) },
    read,
  );
  rememberWritten(operation, [row]);
  return row;
}

/** Deletes a target's rows. */
export async function destroyRow(operation: Operation, target: Target): Promise<void> {
  return destroy(jobOf(operation, { target }, {}));
}

/** Brings a target's soft-deleted row back, and gives it. The operation is a destroy, whose rules hold. */
export async function restoreRow(operation: Operation, target: Target): Promise<AnyObject> {
  assertHasTrash(operation);
  const job = jobOf(operation, { target: { ...target, inTrash: true } }, {});
  const row = await restore(job);
  rememberOrigin([row], originIn(job.session));
  return row;
}

/** Refuses the trash for a DTO whose rows cannot be restored. */
export function assertHasTrash({
  boundDto,
  settings,
}: Pick<Operation, 'boundDto' | 'settings'>): void {
  assertRestorable(boundDto, settings.actions);
}

/** Makes or breaks one link of a target's row, and gives the row. The operation's action names the toggle. */
export async function toggleRow(
  operation: Operation,
  target: Target,
  relation: string,
  link: Pick<Toggle, 'linkedTo' | 'on'>,
): Promise<AnyObject> {
  const { planner, boundDto, context } = operation;
  // A toggle is no update of its row, so the DTO needs no `allow`.
  const job = jobOf(operation, { target }, {}, false);
  const row = await toggleLink(job, {
    ...planToggle(planner, boundDto, context.action, relation),
    ...link,
  });
  rememberOrigin([row], originIn(job.session));
  return row;
}

function originIn(session: Session): WriteOrigin {
  return { dataSource: session.schema.dataSource, session };
}

function jobOf(
  operation: Operation,
  request: WriteRequest,
  set = operation.options.set ?? {},
  asksAllow = true,
): WriteJob {
  const table = tableOf(operation);
  if (asksAllow && !isSystem(operation.context)) assertRuleStated(operation.boundDto, 'allow');
  const fieldOf = (property: string): Field => {
    const isStored = table.column(property) ?? table.relation(property);
    const declared = operation.boundDto
      .plan(['create'])
      .fields.find((field) => field.property === property);
    return !isStored && declared ? declared : operation.planner.serverField(table, property);
  };
  return extend(operation, {
    session: operation.session!,
    body: request.body,
    isForm: request.isForm ?? false,
    set: Object.entries(set).map(([property, value]) => [fieldOf(property), value] as const),
    target: request.target,
    shownColumns: operation.settings.onChange && operation.planner.shownColumns(operation.boundDto),
    asksDryRun: Boolean(operation.options.dryRun),
  });
}

import { Row } from '../db/entities/row.js';
import type { Session } from '../db/session.js';
import { allOf, anyOf, valueIs } from '../db/sql/conditions.js';
import { whereToCondition } from '../db/sql/where-to-condition.js';
import { byPrimaryKey } from '../db/statements/delete.js';
import { oneOf, SerializerConfigError } from '../errors.js';
import { assertRuleStated } from '../plan/compile/checks/row-rules.js';
import { planToggle } from '../plan/compile/toggle.js';
import { isSystem, SYSTEM } from '../plan/model/context.js';
import type { Field } from '../plan/model/plan.js';
import { type Operation, tableOf } from '../plan/operation.js';
import type { Fetched } from '../read/fetched.js';
import { originOf, rememberOrigin, type RowOrigin } from '../read/row-origin.js';
import { Issues } from '../values/issues.js';
import { type AnyObject, extend, isObject } from '../values/objects.js';
import { assertWithinLimits } from '../write/input/body-limits.js';
import type { SentBody } from '../write/input/row-input.js';
import { validatePlain } from '../write/input/validate-plain.js';
import { type ActionBody, planAction, withActionPermissions } from '../write/kinds/action.js';
import { planDestroy } from '../write/kinds/destroy.js';
import { assertRestorable, planRestore } from '../write/kinds/restore.js';
import { planSave } from '../write/kinds/save.js';
import { planToggleLink, type Toggle } from '../write/kinds/toggle.js';
import { entitiesOf, valuesOf } from '../write/model/row-change.js';
import type { Target, WriteRequest } from '../write/model/write-request.js';
import { lookUpPlainReferences } from '../write/references/plain-references.js';
import { type PlanChanges, runWrite } from '../write/write.js';
import type { SerializerCall } from './call.js';

/** What a caller says of a write, besides its operation. */
export interface WriteOptions
  extends
    SentBody,
    Pick<WriteRequest, 'target' | 'response' | 'places'>,
    Pick<SerializerCall, 'set' | 'dryRun'> {}

/** The entities that a write gives, with what has been fetched of its response. */
export interface WrittenRows {
  readonly rows: AnyObject[];
  /** How many of them the write has changed. */
  readonly changed: number;
  readonly fetched?: Fetched;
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
  const where = allOf([...key, whereToCondition(table, within)]);
  return { where, mustExist: true, key: isObject(row) ? new Row(table, row) : undefined };
}

/** The stored row that a URL's key names. */
export function targetOfKey(operation: Operation, key: AnyObject, within: AnyObject): Target {
  const where = allOf([within, key].map((one) => whereToCondition(tableOf(operation), one)));
  return { where, mustExist: true, takesFirst: true, key: new Row(tableOf(operation), key) };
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
  options: WriteOptions,
): Promise<AnyObject | AnyObject[]> {
  const { boundDto, settings } = operation;
  const { body, form } = options;
  assertWithinLimits(body, settings.limits);
  const values = boundDto.table
    ? (await runWrite(operation, requestOf('validate', operation, options), planSave)).roots.map(
        valuesOf,
      )
    : await validatePlain(
        extend(operation, { form, issues: new Issues() }),
        boundDto,
        body,
        lookUpPlainReferences,
      );
  return Array.isArray(body) ? values : values[0];
}

/** Creates rows from a body, or with a target updates them. */
export async function saveBody(operation: Operation, options: WriteOptions): Promise<WrittenRows> {
  assertWithinLimits(options.body, operation.settings.limits);
  return write('save', operation, options, planSave);
}

/**
 * Takes the operation's declared action on a target's row. `withPreconditions` adds what is asked
 * after every `allow` and before `when`.
 */
export async function performAction(
  operation: Operation,
  options: WriteOptions,
  read: ActionBody,
  withPreconditions = (allowed: Target): Target => allowed,
): Promise<WrittenRows> {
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
  const { places, target: bare } = options;
  // Needs are loaded only behind a guard, and several rows are asked about once all are locked.
  const target = withPreconditions(
    places
      ? extend(bare!, { guard: bare!.guard ?? (() => undefined) })
      : withActionPermissions(operation, bare!),
  );
  return write('action', operation, extend(options, { target }), (locked, stored) =>
    planAction(locked, stored!, read),
  );
}

/** Deletes a target's rows. */
export async function destroyRows(
  operation: Operation,
  { target, dryRun }: WriteOptions,
): Promise<void> {
  await write('destroy', operation, { target, dryRun }, planDestroy);
}

/** Brings a target's soft-deleted row back. The operation is a destroy, whose rules hold. */
export async function restoreRow(
  operation: Operation,
  { target, dryRun, response }: WriteOptions,
): Promise<WrittenRows> {
  assertHasTrash(operation);
  const options = { target: { ...target!, inTrash: true }, dryRun, response };
  return write('restore', operation, options, (locked, stored) => planRestore(locked, stored![0]));
}

/** Deletes a target's soft-deleted row for good. The operation is a destroy, whose rules hold. */
export async function purgeRow(
  operation: Operation,
  { target, dryRun }: WriteOptions,
): Promise<void> {
  assertHasTrash(operation);
  await write('purge', operation, { target: { ...target!, inTrash: true }, dryRun }, planDestroy);
}

/** Refuses the trash for a DTO whose rows cannot be restored. */
export function assertHasTrash({
  boundDto,
  settings,
}: Pick<Operation, 'boundDto' | 'settings'>): void {
  assertRestorable(boundDto, settings.actions);
}

/** Makes or breaks one link of a target's row. The operation's action names the toggle. */
export async function toggleRow(
  operation: Operation,
  options: WriteOptions,
  relation: string,
  link: Pick<Toggle, 'linkedTo' | 'on'>,
): Promise<WrittenRows> {
  const { planner, boundDto, context } = operation;
  const toggle = { ...planToggle(planner, boundDto, context.action, relation), ...link };
  return write('toggle', operation, options, (locked, stored) =>
    planToggleLink(locked, stored![0], toggle),
  );
}

async function write(
  kind: WriteRequest['kind'],
  operation: Operation,
  options: WriteOptions,
  plan: PlanChanges,
): Promise<WrittenRows> {
  const { context, session } = operation;
  const { roots, fetched } = await runWrite(operation, requestOf(kind, operation, options), plan);
  const rows = entitiesOf(roots);
  // What the system wrote is no more in a user's scope for that.
  const writtenBy =
    kind === 'save' || kind === 'action'
      ? { user: isSystem(context) ? SYSTEM : context.user }
      : undefined;
  const origin: WriteOrigin = { dataSource: session!.schema.dataSource, session, writtenBy };
  rememberOrigin(rows, origin);
  return { rows, fetched, changed: roots.filter(({ hasChanges }) => hasChanges).length };
}

function requestOf(
  kind: WriteRequest['kind'],
  operation: Operation,
  { body, form, target, places, response, set = {}, dryRun }: WriteOptions,
): WriteRequest {
  const table = tableOf(operation);
  // A toggle is no update of its row, so the DTO needs no `allow`.
  if (kind !== 'toggle' && !isSystem(operation.context))
    assertRuleStated(operation.boundDto, 'allow');
  const fieldOf = (property: string): Field => {
    const isStored = table.column(property) ?? table.relation(property);
    const declared = operation.boundDto
      .plan(['create'])
      .fields.find((field) => field.property === property);
    return !isStored && declared ? declared : operation.planner.serverField(table, property);
  };
  const values = Object.keys(set).map((property) => [fieldOf(property), set[property]] as const);
  return { kind, body, form, target, places, response, set: values, asksDryRun: Boolean(dryRun) };
}

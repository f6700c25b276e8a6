import type { Database } from '../../db/database.js';
import { Row } from '../../db/entities/row.js';
import { forbidden, requestRefused, validationError } from '../../errors.js';
import { rowForRules } from '../../plan/access/callback-rows.js';
import { declaredActionOf } from '../../plan/access/declared-actions.js';
import { byVariant } from '../../plan/access/variants.js';
import { isSystem, withContext } from '../../plan/model/context.js';
import { boundsOf } from '../../plan/model/limits.js';
import type { BoundDto, PlannedAction } from '../../plan/model/plan.js';
import type { Operation } from '../../plan/operation.js';
import { attachNeeds } from '../../read/needs.js';
import { BodyPath, Issues } from '../../values/issues.js';
import { type AnyObject, copyValue, extend } from '../../values/objects.js';
import { assertAllowed } from '../check/permissions.js';
import { assertWithinLimits } from '../input/body-limits.js';
import { collectIssuesFrom } from '../input/callback-issues.js';
import { isObjectBody } from '../input/read-row.js';
import { UNKNOWN_FIELD } from '../input/rejected-fields.js';
import type { SentBody } from '../input/row-input.js';
import { validatePlain } from '../input/validate-plain.js';
import type { DroppedRow, PlannedWrite } from '../model/changes.js';
import type { WriteContext } from '../model/write-context.js';
import type { Target } from '../model/write-request.js';
import { lookUpPlainReferences } from '../references/plain-references.js';
import { planRows } from './save.js';

/** What a request sent for a declared action. It is read only once every other check has passed. */
export type ActionBody = () => Promise<SentBody>;

/** A target behind every `allow` of an operation's declared action. A route adds its preconditions after these. */
export function withActionPermissions(operation: Operation, target: Target): Target {
  const { boundDto } = operation;
  const table = boundDto.table!;
  const guard: Target['guard'] = async (entity, context) => {
    await target.guard?.(entity, context);
    const row = new Row(table, entity);
    const session = (table.schema as Database).session(
      context.manager,
      false,
      boundsOf(context, operation.settings.limits),
    );
    const locked = extend(operation, { context, session });
    await assertMayAct(locked, await actionsOn(locked, [{ row, bodyPath: new BodyPath() }]));
  };
  return extend(target, { guard });
}

/** A row, with the action as its kind declares it. */
interface ActedRow extends DroppedRow {
  readonly action: PlannedAction;
}

async function assertMayAct(operation: Operation, rows: readonly ActedRow[]): Promise<void> {
  const { boundDto, context } = operation;
  for (const { row, bodyPath, action } of isSystem(context) ? [] : rows)
    if (action.allow && !(await action.allow(context, rowForRules(row.table, row.entity))))
      throw forbidden(
        bodyPath.segments,
        `this user may not take the action "${context.action}"`,
        row.table.label,
      );
  await assertAllowed(operation, 'update', [boundDto], rows);
}

/** Plans what the write's declared action changes in its rows. Several rows have their `allow`s asked here, together. */
export async function planAction(
  write: WriteContext,
  stored: readonly Row[],
  read: ActionBody,
): Promise<PlannedWrite> {
  const { context, issues, request } = write;
  const pathAt = (index: number): BodyPath =>
    request.places ? new BodyPath().at(request.places[index]) : new BodyPath();
  const rows = await actionsOn(
    write,
    stored.map((row, index) => ({ row, bodyPath: pathAt(index) })),
  );
  if (request.places) await assertMayAct(write, rows);
  for (const { row, bodyPath, action } of rows) {
    if (!action.when || (await action.when(context, rowForRules(row.table, row.entity)))) continue;
    const message = `this ${row.table.label} is in no state for the action "${context.action}"`;
    throw requestRefused(409, 'wrong_state', message, undefined, bodyPath.segments);
  }
  const inputs = new Map<BoundDto | undefined, AnyObject>();
  for (const { action } of rows)
    if (!inputs.has(action.input))
      inputs.set(action.input, await readInput(write, action, await read()));
  const children = rows.map(({ row, bodyPath, action }) => ({
    bodyPath,
    stored: row,
    set: action.set.map(([field, value]) => [field, copyValue(value)] as const),
  }));
  const planned = await planRows(write, children, request.set);
  issues.throwIfAny();
  for (const [index, draft] of planned.roots.entries()) {
    const { action } = rows[index];
    if (!action.run) continue;
    const run = async (): Promise<void> =>
      void (await action.run!(
        rowForRules(draft.table, draft.entity),
        context,
        inputs.get(action.input)!,
      ));
    await draft.runUserCode(() =>
      collectIssuesFrom(issues, draft.bodyPath, run, action.input?.plan([context.action])),
    );
    issues.throwIfAny();
  }
  return planned;
}

/** The lock has loaded the needs of the base DTO alone, so this loads those of each other kind. */
async function actionsOn(operation: Operation, rows: readonly DroppedRow[]): Promise<ActedRow[]> {
  const { boundDto, context } = operation;
  const actions = new Map<DroppedRow, PlannedAction>();
  for (const [ofKind, alike] of byVariant(boundDto, rows)) {
    const action = declaredActionOf(boundDto, ofKind, context.action)!;
    const set = Row.setOf(
      boundDto.table!,
      alike.map(({ row }) => row),
    );
    if (ofKind !== boundDto) await attachNeeds(operation, boundDto.table!, set, action.needs);
    for (const one of alike) actions.set(one, action);
  }
  return rows.map((one) => ({ ...one, action: actions.get(one)! }));
}

async function readInput(
  write: WriteContext,
  { input }: PlannedAction,
  { body = {}, form }: SentBody,
): Promise<AnyObject> {
  if (!isObjectBody(body)) throw validationError([], 'invalid', 'expected an object');
  const { limits, unknownFields } = write.settings;
  assertWithinLimits(body, limits);
  const issues = new Issues();
  if (!input) {
    for (const key of unknownFields === 'reject' ? Object.keys(body) : [])
      issues.report(new BodyPath().at(key), UNKNOWN_FIELD);
    issues.throwIfAny();
    return {};
  }
  const context = withContext(write.context, { partial: false });
  const [values] = await validatePlain(
    extend(write, { context, form, issues }),
    input,
    body,
    lookUpPlainReferences,
  );
  return values;
}

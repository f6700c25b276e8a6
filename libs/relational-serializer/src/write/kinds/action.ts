import { forbidden, requestRefused, validationError } from '../../errors.js';
import { assertWithinLimits } from '../input/body-limits.js';
import { collectIssuesFrom } from '../input/callback-issues.js';
import { BodyPath, Issues } from '../../values/issues.js';
import { isObjectBody } from '../input/read-row.js';
import { UNKNOWN_FIELD } from '../input/rejected-fields.js';
import type { SentBody } from '../input/row-input.js';
import { validatePlain } from '../input/validate-plain.js';
import { attachNeeds } from '../../read/needs.js';
import type { Database } from '../../db/database.js';
import { Row } from '../../db/entities/row.js';
import { rowForRules } from '../../plan/access/callback-rows.js';
import { declaredActionOf } from '../../plan/access/declared-actions.js';
import { byVariant } from '../../plan/access/variants.js';
import { isSystem, withContext } from '../../plan/model/context.js';
import type { PlannedAction } from '../../plan/model/plan.js';
import type { Operation } from '../../plan/operation.js';
import { type AnyObject, copyValue, extend } from '../../values/objects.js';
import { assertAllowed } from '../check/permissions.js';
import type { PlannedWrite } from '../model/changes.js';
import type { WriteContext } from '../model/write-context.js';
import type { Target } from '../model/write-request.js';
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
    const session = (table.schema as Database).session(context.manager);
    const locked = extend(operation, { context, session });
    const action = await actionOn(locked, row);
    if (
      !isSystem(context) &&
      action.allow &&
      !(await action.allow(context, rowForRules(table, entity)))
    )
      throw forbidden([], `this user may not take the action "${context.action}"`, table.label);
    await assertAllowed(locked, 'update', [boundDto], [{ row, bodyPath: new BodyPath() }]);
  };
  return extend(target, { guard });
}

/** Plans what the write's declared action changes in its row. */
export async function planAction(
  write: WriteContext,
  stored: Row,
  read: ActionBody,
): Promise<PlannedWrite> {
  const { context, issues } = write;
  const action = await actionOn(write, stored);
  if (action.when && !(await action.when(context, rowForRules(stored.table, stored.entity)))) {
    const message = `this ${stored.table.label} is in no state for the action "${context.action}"`;
    throw requestRefused(409, 'wrong_state', message);
  }
  const input = await readInput(write, action, await read());
  const set = action.set.map(([field, value]) => [field, copyValue(value)] as const);
  const planned = await planRows(
    write,
    [{ bodyPath: new BodyPath(), stored }],
    [...write.request.set, ...set],
  );
  issues.throwIfAny();
  if (!action.run) return planned;

  const [draft] = planned.roots;
  const run = async (): Promise<void> =>
    void (await action.run!(rowForRules(draft.table, draft.entity), context, input));
  await draft.runUserCode(() =>
    collectIssuesFrom(issues, draft.bodyPath, run, action.input?.plan([context.action])),
  );
  issues.throwIfAny();
  return planned;
}

/** The action as a row's kind declares it. The lock has loaded the needs of the base DTO alone. */
async function actionOn(operation: Operation, row: Row): Promise<PlannedAction> {
  const { boundDto, context } = operation;
  const [ofKind] = byVariant(boundDto, [{ row }]).keys();
  const action = declaredActionOf(boundDto, ofKind, context.action)!;
  if (ofKind !== boundDto)
    await attachNeeds(operation, row.table, Row.setOf(row.table, [row]), action.needs);
  return action;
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
  const [values] = await validatePlain(extend(write, { context, form, issues }), input, body);
  return values;
}

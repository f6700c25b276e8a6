import { forbidden, requestRefused, validationError } from '../errors.js';
import { assertWithinLimits } from '../input/body-limits.js';
import { collectIssuesFrom } from '../input/callback-issues.js';
import { BodyPath, Issues } from '../input/issues.js';
import { isObjectBody } from '../input/read-row.js';
import { UNKNOWN_FIELD } from '../input/rejected-fields.js';
import { validatePlain } from '../input/validate-plain.js';
import { attachNeeds } from '../load/needs.js';
import type { Database } from '../orm/database.js';
import { Row } from '../orm/entities/row.js';
import { rowForRules } from '../plan/access/callback-rows.js';
import { declaredActionOf } from '../plan/access/declared-actions.js';
import { byVariant } from '../plan/access/variants.js';
import { isSystem, withContext, type Call } from '../plan/model/call.js';
import type { PlannedAction } from '../plan/model/plan.js';
import { inPhase } from '../telemetry/spans.js';
import { copyValue, type AnyObject } from '../values/objects.js';
import { assertAllowed } from './check/permissions.js';
import { RejectedStatement } from './database-error-to-issue.js';
import { refreshRoots } from './flush/refresh.js';
import { lockTarget } from './lock/lock-target.js';
import type { Target, WriteJob } from './model/job.js';
import type { WriteContext } from './model/write-context.js';
import { checkAndStore } from './phases.js';
import { inTransaction } from './transaction.js';
import { planBody } from './write.js';

/** What a request sent for a declared action. It is read only once every other check has passed. */
export type ActionBody = () => Promise<{ readonly body?: unknown; readonly isForm?: boolean }>;

/** A target behind every `allow` of the job's declared action. A route adds its preconditions after these. */
export function withActionPermissions(job: WriteJob, target: Target): Target {
  const guard: Target['guard'] = async (entity, context) => {
    await target.guard?.(entity, context);
    const row = new Row(job.boundDto.table!, entity);
    const call = {
      ...job,
      context,
      session: (job.session.schema as Database).session(context.manager),
    };
    const action = await actionOn(call, job, row);
    if (
      !isSystem(context) &&
      action.allow &&
      !(await action.allow(context, rowForRules(row.table, entity)))
    )
      throw forbidden([], `this user may not take the action "${context.action}"`, row.table.label);
    await assertAllowed(call, 'update', [job.boundDto], [{ row, bodyPath: new BodyPath() }]);
  };
  return { ...target, guard };
}

/** Takes the job's declared action on its row, as one write under the row's lock, and gives the row. */
export async function perform(job: WriteJob, read: ActionBody): Promise<AnyObject> {
  try {
    return await inTransaction(job, async (write) => {
      const { table } = job.boundDto;
      const stored = (await inPhase('lock', () => lockTarget(write, job)))!;
      const action = await actionOn(write, job, stored[0]);
      if (
        action.when &&
        !(await action.when(write.context, rowForRules(table, stored[0].entity)))
      ) {
        const message = `this ${stored[0].table.label} is in no state for the action "${write.context.action}"`;
        throw requestRefused(409, 'wrong_state', message);
      }
      const input = await readInput(write, action, await read());
      // The request's body reaches only `input`, so the row's own fields get an empty one.
      const own = {
        ...job,
        body: {},
        set: [
          ...job.set,
          ...action.set.map(([field, value]) => [field, copyValue(value)] as const),
        ],
      };
      const { roots, changes } = await planBody(write, own, stored);
      const [draft] = roots;
      write.issues.throwIfAny();
      const run = async (): Promise<void> =>
        void (await action.run?.(rowForRules(draft.table, draft.entity), write.context, input));
      await draft.runUserCode(() =>
        collectIssuesFrom(
          write.issues,
          draft.bodyPath,
          run,
          action.input?.plan([write.context.action]),
        ),
      );
      write.issues.throwIfAny();
      await checkAndStore(write, own, changes, () => refreshRoots(write, own, roots, changes));
      return draft.entity;
    });
  } catch (error) {
    throw error instanceof RejectedStatement ? error.answer : error;
  }
}

/** The action as a row's kind declares it. The lock has loaded the needs of the base DTO alone. */
async function actionOn(
  call: Call,
  { boundDto, context }: WriteJob,
  row: Row,
): Promise<PlannedAction> {
  const [ofKind] = byVariant(boundDto, [{ row }]).keys();
  const action = declaredActionOf(boundDto, ofKind, context.action)!;
  if (ofKind !== boundDto)
    await attachNeeds(call, row.table, Row.setOf(row.table, [row]), action.needs);
  return action;
}

async function readInput(
  write: WriteContext,
  { input }: PlannedAction,
  { body = {}, isForm = false }: Awaited<ReturnType<ActionBody>>,
): Promise<AnyObject> {
  if (!isObjectBody(body)) throw validationError([], 'invalid', 'expected an object');
  assertWithinLimits(body, write.settings.limits);
  const issues = new Issues();
  if (!input) {
    for (const key of Object.keys(body)) issues.report(new BodyPath().at(key), UNKNOWN_FIELD);
    issues.throwIfAny();
    return {};
  }
  const context = withContext(write.context, { partial: false });
  const [values] = await validatePlain(
    { context, settings: write.settings, session: write.session, isForm, issues },
    input,
    body,
  );
  return values;
}

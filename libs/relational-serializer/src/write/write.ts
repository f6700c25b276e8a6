import {
  Conflict,
  notFound,
  SerializerConfigError,
  SerializerValidationException,
} from '../errors.js';
import { Issues, BodyPath } from '../input/issues.js';
import { isObjectBody, notAnObject } from '../input/read-row.js';
import { itemsOf } from '../input/validate-plain.js';
import { findRows } from '../load/find.js';
import { attachNeeds } from '../load/needs.js';
import type { Database } from '../orm/database.js';
import { getLoadedRelation, setLoadedRelation } from '../orm/entities/hydration.js';
import { Row } from '../orm/entities/row.js';
import type { Session } from '../orm/session.js';
import type { Condition } from '../orm/sql/conditions.js';
import { rowActions, STANDARD_ACTIONS } from '../plan/model/actions.js';
import type { Call } from '../plan/model/call.js';
import type { BoundDto, Field } from '../plan/model/plan.js';
import type { AnyObject } from '../values/objects.js';
import { checkUnique } from './check/unique.js';
import { deferredFailure, RejectedStatement } from './database-error-to-issue.js';
import { flush } from './flush/flush.js';
import type { TemporaryValue } from './flush/temporary-values.js';
import { runSaveHooks, storeFiles, validateRows, valuesOf } from './hooks/save-hooks.js';
import { columnsToCompare } from './links/stored-rows.js';
import { matchLevel } from './match/match-body.js';
import type { Child } from './match/owned-rows.js';
import type { Draft } from './model/draft.js';
import { WriteContext } from './model/write-context.js';
import { resolveReferences } from './references/resolve-references.js';
import { planRemoval } from './removals/cascade.js';

/** The stored rows that a write is for. */
export interface Target {
  readonly where: Condition;
  /** Whether finding none is a 404. */
  readonly mustExist: boolean;
  /** Throws to refuse a row, which is locked by then. */
  readonly guard?: (row: AnyObject, context: Call['context']) => unknown;
}

/** What a caller asks to have written. With no target, the body is new rows. */
export interface WriteJob extends Call {
  readonly session: Session;
  readonly boundDto: BoundDto;
  readonly body: unknown;
  readonly isForm: boolean;
  readonly set: readonly (readonly [Field, unknown])[];
  readonly target?: Target;
}

/** Saves a body in one transaction, and gives the entities at its top. */
export async function save(job: WriteJob): Promise<AnyObject[]> {
  assertWritable(job.boundDto);

  try {
    return await transaction(job, async (write) => {
      const { roots, temporaryValues } = await prepare(write, job);
      await storeFiles(write);
      await runSaveHooks(write, 'beforeSave');
      await flush(write, temporaryValues);
      await runSaveHooks(write, 'afterSave');
      return finished(write, roots).map(({ entity }) => entity);
    });
  } catch (error) {
    if (!(error instanceof RejectedStatement)) throw error;
    // The checks now see what the winner of a race stored, and can name the very field.
    if (error.isRace) await validate(job);
    throw error.answer;
  }
}

/** Runs every check of a write and stores nothing. It gives the values of the rows at the top. */
export async function validate(job: WriteJob): Promise<AnyObject[]> {
  const write = new WriteContext({ ...job, issues: new Issues() }, job.session, true);
  try {
    return finished(write, (await prepare(write, job)).roots).map(valuesOf);
  } catch (error) {
    throw error instanceof RejectedStatement ? error.answer : error;
  }
}

/** Deletes a row, with its links and the rows it owns. */
export async function destroy(job: WriteJob): Promise<void> {
  const { boundDto } = job;
  assertWritable(boundDto);
  try {
    await transaction(job, async (write) => {
      const rows = (await lock(write, job)).map((row) => ({ row, bodyPath: new BodyPath() }));
      write.removals.push(
        ...(await planRemoval(write, { table: boundDto.table!, rows, boundDto })),
      );
      write.issues.throwIfAny();
      await flush(write);
    });
  } catch (error) {
    const answer = error instanceof RejectedStatement ? error.answer : error;
    const blocked =
      error instanceof RejectedStatement ||
      (answer instanceof SerializerValidationException && answer.issues[0]?.code === 'protected');
    throw blocked ? new Conflict(`other rows still need this ${boundDto.table!.label}`) : error;
  }
}

async function transaction<T>(
  job: WriteJob,
  work: (write: WriteContext) => Promise<T>,
): Promise<T> {
  const database = job.session.schema as Database;
  try {
    return await database.atomically(job.session.manager, (session) =>
      work(new WriteContext({ ...job, issues: new Issues() }, session, false)),
    );
  } catch (error) {
    throw deferredFailure(database, error);
  }
}

/** Everything up to the first change: read, resolve, compare and check. */
async function prepare(
  write: WriteContext,
  job: WriteJob,
): Promise<{ roots: Draft[]; temporaryValues: TemporaryValue[] }> {
  const { boundDto, body, set } = job;
  const stored = job.target && (await lock(write, job));
  const items =
    stored?.map((row) => ({ bodyPath: new BodyPath(), sent: body, stored: row })) ?? itemsOf(body);
  const children = items.flatMap(({ sent, ...child }): Child[] => {
    if (isObjectBody(sent)) return [{ ...child, body: sent }];
    write.issues.report(child.bodyPath, notAnObject(sent));
    return [];
  });
  const roots = await matchLevel(write, boundDto, children, {
    parentFields: [],
    setByServer: [],
    set,
  });
  // A custom action is a reason to run the hooks, whatever the body holds.
  if (!STANDARD_ACTIONS.includes(write.context.action))
    for (const root of roots) root.markChanged();
  await resolveReferences(write, write.references);
  for (const step of write.afterClaims) await step();
  await validateRows(write);
  const temporaryValues = await checkUnique(write);
  write.issues.throwIfAny();
  return { roots, temporaryValues };
}

/** Reads the target afresh under a lock, so that concurrent writes end as if run in turn. */
async function lock(write: WriteContext, { boundDto, target }: WriteJob): Promise<Row[]> {
  const { where, mustExist, guard } = target!;
  const plan = boundDto.plan(rowActions(write.context.action, false));
  const found = await findRows(write, plan, { where, lock: true, columns: columnsToCompare(plan) });
  if (mustExist && found.length === 0) throw notFound();
  if (guard) {
    await attachNeeds(write, plan.table!, found, plan.hookNeeds);
    for (const row of found.entities!) await guard(row, write.context);
  }
  return Row.all(plan.table!, found);
}

/** Takes owned rows' pointers back at their owners off again, so that results hold no cycles. */
function finished(write: WriteContext, roots: Draft[]): Draft[] {
  for (const { owner, table, entity } of write.drafts) {
    if (!owner) continue;
    for (const relation of table.metadata.relationsWithJoinColumns) {
      if (getLoadedRelation(entity, relation) === owner.entity)
        setLoadedRelation(entity, relation, undefined);
    }
  }
  return roots;
}

function assertWritable({ dto, table }: BoundDto): void {
  const { tableType, treeType } = table!.metadata;
  if (tableType !== 'view' && (!treeType || treeType === 'adjacency-list')) return;
  const what = treeType ? `a ${treeType} tree, which only TypeORM can keep in order` : 'a view';
  throw new SerializerConfigError(
    dto.name,
    `${table!.label} is ${what}`,
    'Call `validate`, and save the values yourself',
  );
}

import {
  Conflict,
  forbidden,
  requestRefused,
  SerializerConfigError,
  withCause,
} from '../errors.js';
import { BodyPath } from '../input/issues.js';
import type { Row } from '../orm/entities/row.js';
import { refreshRows } from '../orm/statements/read-back.js';
import { byVariant } from '../plan/access/variants.js';
import type { Actions } from '../plan/model/actions.js';
import { targetTableOf, type BoundDto, type OwnedLink } from '../plan/model/plan.js';
import { inPhase } from '../telemetry/spans.js';
import { groupBy, type AnyObject } from '../values/objects.js';
import { checkFreezes } from './check/freezes.js';
import { assertAllowed } from './check/permissions.js';
import { RejectedStatement } from './database-error-to-issue.js';
import { apply } from './flush/apply.js';
import { withRecoverEvents } from './flush/change-events.js';
import { touchOwners } from './flush/touch-owners.js';
import { dependentsOf, goesToTrashToo, includingTrash, type Dependent } from './links/cascade.js';
import { trashOwnersOf } from './links/owners.js';
import { fetchStoredLinks } from './links/stored-links.js';
import { lockTarget } from './lock/lock-target.js';
import type { DroppedRow, Removal } from './model/changes.js';
import { Draft } from './model/draft.js';
import type { WriteJob } from './model/job.js';
import { stampOf } from './model/stamps.js';
import type { WriteContext } from './model/write-context.js';
import { inTransaction } from './transaction.js';

/** Brings a soft-deleted row back, with the owned rows that were deleted with it, and gives the row. */
export async function restore(job: WriteJob): Promise<AnyObject> {
  const { boundDto } = job;
  try {
    return await inTransaction(
      job,
      async (write) => {
        const [row] = (await inPhase('lock', () => lockTarget(write, job)))!;
        await assertOwnersAreLive(write, row);
        const rows = [{ row, bodyPath: new BodyPath() }];
        const serializers = { dtos: [boundDto], isImplied: false };
        const removal = { table: row.table, rows, boundDto, serializers };
        const [draft] = await restoreRows(write, removal, stampOf(row)!, () =>
          checkFreezes(write, { drafts: [], removals: [removal] }),
        );
        await touchOwners(write, []);
        await refreshRows(write.session, row.table, [draft]);
        return draft.entity;
      },
      'restore',
    );
  } catch (error) {
    if (!(error instanceof RejectedStatement)) throw error;
    if (error.answer.issues[0].code !== 'unique') throw error.answer;
    const message = `another row has taken a unique value of this ${boundDto.table!.label}, or of a row that it owns`;
    throw withCause(requestRefused(409, 'unique', message), error.cause);
  }
}

/** Restores owners before it looks for what they own, since scopes do not see deleted owners. */
async function restoreRows(
  write: WriteContext,
  removal: Removal,
  stamp: number,
  onceAllowed?: () => Promise<void>,
): Promise<Draft[]> {
  const { table, rows, boundDto, serializers } = removal;
  await assertAllowed(write, 'destroy', serializers?.dtos, rows);
  await onceAllowed?.();
  const columns = [table.deleteDate!];
  const drafts = rows.map(({ row, bodyPath }) => new Draft(table, bodyPath, row));
  await withRecoverEvents(write, table, drafts, () => {
    for (const draft of drafts) draft.set(columns[0], null);
    return apply(write, [
      { kind: 'restore', table, rows: drafts.map((row) => ({ row, columns })) },
    ]);
  });
  for (const [dto, ofKind] of boundDto ? byVariant(boundDto, rows) : []) {
    for (const dependent of dependentsOf(dto, write.settings.actions).filter(goesToTrashToo)) {
      const owned = await deletedAt(write, dependent, ofKind, stamp);
      if (owned.rows.length > 0) await restoreRows(write, owned, stamp);
    }
  }
  return drafts;
}

/** The rows of a relation that have a delete's stamp. */
async function deletedAt(
  write: WriteContext,
  { relationQuery, link }: Dependent,
  owners: readonly DroppedRow[],
  stamp: number,
): Promise<Removal> {
  const table = targetTableOf(relationQuery);
  const found = await fetchStoredLinks(
    write,
    includingTrash(relationQuery),
    owners.map(({ row }) => row),
    { columns: table.selected, lock: true, checksScope: true },
  );
  const together = found.flat().filter(({ target }) => target && stampOf(target) === stamp);
  // Left behind, such a row could never come back with its owner.
  if (together.some(({ isOutOfScope }) => isOutOfScope))
    throw forbidden(
      [],
      `this user may not restore every ${table.label} that was deleted with it`,
      table.label,
    );
  const rows = together.flatMap(({ target, visible }) => (visible ? target! : []));
  return {
    table,
    // Two owners may point at one row.
    rows: [...groupBy(rows, (row) => row.identity()).values()].map(([row]) => ({
      row,
      bodyPath: new BodyPath(),
    })),
    boundDto: (link as OwnedLink).boundDto,
    serializers: relationQuery.serializers?.at(-1),
  };
}

/** Refuses to bring a row back under a deleted row that owns it in some DTO. */
async function assertOwnersAreLive(write: WriteContext, row: Row): Promise<void> {
  const { table } = row;
  for (const join of trashOwnersOf(write.settings, table)) {
    const to = join.from;
    const [owners] = await write.parents.above(join, [row]);
    if (owners.some((owner) => stampOf(owner) !== undefined))
      throw new Conflict(
        `the ${to.label} that owns this ${table.label} is deleted, and has to be restored first`,
      );
  }
}

/** Refuses a DTO whose rows cannot be restored, or cannot be told from those deleted earlier. */
export function assertRestorable(
  boundDto: BoundDto,
  actions: Actions,
  seen = new Set<BoundDto>(),
): void {
  const { dto, table } = boundDto;
  if (!table?.deleteDate) {
    const cause = 'the trash is for soft-deleted rows, and its entity has none';
    throw new SerializerConfigError(dto.name, cause, 'Give the entity a @DeleteDateColumn');
  }
  seen.add(boundDto);
  for (const { relationQuery, link } of dependentsOf(boundDto, actions).filter(goesToTrashToo)) {
    const coarse = [table, targetTableOf(relationQuery)].find(
      ({ deleteDate }) => deleteDate!.type.kind !== 'instant',
    );
    if (coarse) {
      const cause = `a restore tells by their delete dates which rows went together, and that of ${coarse.label} has no time`;
      throw new SerializerConfigError(dto.name, cause, 'Give the column a timestamp type');
    }
    const owned = (link as OwnedLink).boundDto;
    if (owned && !seen.has(owned)) assertRestorable(owned, actions, seen);
  }
}

import { type Row, RowRegistry, stampOf } from '../../db/entities/row.js';
import { reverseJoin } from '../../db/schema/table.js';
import { Conflict, forbidden, SerializerConfigError } from '../../errors.js';
import { byVariant } from '../../plan/access/variants.js';
import type { Actions } from '../../plan/model/actions.js';
import { type BoundDto, type OwnedLink, targetTableOf } from '../../plan/model/plan.js';
import { BodyPath } from '../../values/issues.js';
import { groupBy } from '../../values/objects.js';
import { checkFreezes } from '../check/freezes.js';
import { assertAllowed } from '../check/permissions.js';
import { apply } from '../flush/apply.js';
import { withRecoverEvents } from '../flush/change-events.js';
import { touchOwners } from '../flush/touch-owners.js';
import { dependentsOf, goesToTrashToo, includingTrash } from '../links/cascade.js';
import { linksIfFew, linksInBatches } from '../links/link-batches.js';
import { trashOwnersOf } from '../links/owners.js';
import type { Dependent, PlannedWrite, Removal } from '../model/changes.js';
import { Draft } from '../model/draft.js';
import type { StoredLink } from '../model/stored-link.js';
import type { WriteContext } from '../model/write-context.js';

/**
 * Brings a soft-deleted row back, with the owned rows that were deleted with it. Each level can be
 * found only once the one above is back, so the rows are restored as they are planned.
 */
export async function planRestore(write: WriteContext, row: Row): Promise<PlannedWrite> {
  const { boundDto } = write;
  await assertOwnersAreLive(write, row);
  const rows = [{ row, bodyPath: new BodyPath() }];
  const serializers = { dtos: [boundDto], isImplied: false };
  const removal = { table: row.table, rows, boundDto, serializers };
  const roots = await restoreRows(write, removal, stampOf(row)!, () =>
    checkFreezes(write, { drafts: [], removals: [removal] }),
  );
  roots[0].markChanged();
  return { roots, changes: { groups: [], drafts: [], removals: [], linked: new RowRegistry() } };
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
  // An owned row may point at another that this restore brings back. The top row may not.
  const isTop = onceAllowed !== undefined;
  await assertRestrictionsHold(write, removal, isTop ? undefined : stamp);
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
      const restoreAmong = async (
        inner: WriteContext,
        found: readonly StoredLink[][],
      ): Promise<void> => {
        const owned = deletedAt(dependent, found, stamp);
        if (owned.rows.length > 0) await restoreRows(inner, owned, stamp);
      };
      const relationQuery = includingTrash(dependent.relationQuery);
      const query = {
        columns: targetTableOf(relationQuery).selected,
        lock: true,
        checksScope: true,
      };
      const few = await linksIfFew(write, write, relationQuery, ofKind, query);
      if (few) await restoreAmong(write, few);
      else {
        const above = new RowRegistry(write.ownersAbove);
        for (const { row } of ofKind) above.set(row, true);
        for await (const batch of linksInBatches(write, write, relationQuery, ofKind, query)) {
          batch.write.ownersAbove = above;
          await restoreAmong(batch.write, batch.found);
          await touchOwners(batch.write, []);
        }
      }
    }
  }
  return drafts;
}

/** The rows of a relation that have a delete's stamp. */
function deletedAt(
  { relationQuery, link }: Dependent,
  found: readonly StoredLink[][],
  stamp: number,
): Removal {
  const table = targetTableOf(relationQuery);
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

/** Refuses to bring back a row whose `RESTRICT` key points at a row that stays deleted. Those with the stamp `returning` come back too. */
async function assertRestrictionsHold(
  write: WriteContext,
  { table, rows }: Removal,
  returning: number | undefined,
): Promise<void> {
  const restricted = table.metadata.relationsWithJoinColumns.filter(
    ({ onDelete }) => onDelete === 'RESTRICT',
  );
  for (const relation of restricted) {
    const join = reverseJoin(table.joinsOf(relation)[0]);
    if (!join.from.deleteDate) continue;
    const targets = await write.parents.above(
      join,
      rows.map(({ row }) => row),
    );
    if (
      targets
        .flat()
        .some((target) => stampOf(target) !== undefined && stampOf(target) !== returning)
    )
      throw new Conflict(
        `the ${join.from.label} that this ${table.label} needs is deleted, and has to be restored first`,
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

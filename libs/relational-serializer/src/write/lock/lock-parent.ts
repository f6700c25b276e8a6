import { Row } from '../../db/entities/row.js';
import type { Join } from '../../db/schema/table.js';
import { allOf, isFindable } from '../../db/sql/conditions.js';
import { ROOT_ALIAS } from '../../db/sql/fragment.js';
import { ownColumns } from '../../db/statements/keyed-query.js';
import { notFound } from '../../errors.js';
import { freezesOn } from '../../plan/access/freezes.js';
import { rowActions } from '../../plan/model/actions.js';
import { withContext } from '../../plan/model/context.js';
import type { UrlParent } from '../../plan/operation.js';
import { findRows } from '../../read/find.js';
import { scopesToCondition } from '../../read/scope-to-sql.js';
import { flatMap } from '../../values/objects.js';
import { touchedOwnersOf } from '../links/owners.js';
import { rowsByKeys } from '../links/stored-rows.js';
import type { WriteContext } from '../model/write-context.js';
import type { Target } from '../model/write-request.js';
import { inTurn } from './lock-target.js';

/**
 * Locks the parents that a write depends on: one that may be deleted, hidden or frozen meanwhile, or
 * whose version it moves. They come first, as they do in a write through the parent, to avoid a deadlock.
 */
export function lockParents(write: WriteContext): Promise<void> | undefined {
  const { boundDto, routeRules, request, settings } = write;
  const table = boundDto.table!;
  const joins = flatMap(freezesOn(settings, table), ({ steps }) => steps.at(-1)?.join ?? [])
    .concat(touchedOwnersOf(settings, table))
    .filter(({ owning }) => !owning);
  if (routeRules?.parent) return lockUrlParent(write, routeRules.parent, joins.length > 0);
  if (!request.target || joins.length === 0 || !table.schema.dialect.lock(ROOT_ALIAS))
    return undefined;
  return lockParentsOf(write, request.target, joins);
}

async function lockParentsOf(
  write: WriteContext,
  target: Target,
  joins: readonly Join[],
): Promise<void> {
  const { boundDto } = write;
  const table = boundDto.table!;
  const plan = boundDto.plan(rowActions(write.context.action, false));
  const rows = Row.all(
    table,
    await findRows(write, plan, { where: target.where, inTrash: target.inTrash }),
  );
  for (const join of joins) await inTurn(write, () => write.parents.above(join, rows));
}

async function lockUrlParent(
  write: WriteContext,
  { boundDto, row, join }: UrlParent,
  isFrozenOrVersioned: boolean,
): Promise<void> {
  const { table } = row;
  const { scope } = boundDto.plan(['retrieve']).hooks;
  write.reached.push(row);
  if (!(isFrozenOrVersioned || scope || table.deleteDate) || table.metadata.tableType === 'view')
    return;
  const visible = await scopesToCondition(
    table,
    [scope],
    withContext(write.context, { action: 'retrieve' }),
  );
  const query = {
    table,
    keyColumns: ownColumns(join.toColumns),
    conditions: [allOf([isFindable(table), visible])],
    lock: true,
  };
  const [found] = await inTurn(write, () =>
    rowsByKeys(write.session, query, [row.key(join.toColumns)]),
  );
  if (found.length === 0) throw notFound(table.label);
  write.parents.know(found);
}

import { identityOf } from '../../db/schema/column.js';
import { columnsIn, type Join, type Table } from '../../db/schema/table.js';
import { ownColumns } from '../../db/statements/keyed-query.js';
import { selectByKeys } from '../../db/statements/select.js';
import { policyOf, withPolicyScope } from '../../plan/access/policy.js';
import { isSystem } from '../../plan/model/context.js';
import { scopesToCondition } from '../../read/scope-to-sql.js';
import { type Awaitable, mapInTurn } from '../../values/awaitable.js';
import { memoField } from '../../values/memo.js';
import { bodyPathOf } from '../model/column-paths.js';
import type { Draft } from '../model/draft.js';
import type { WriteContext } from '../model/write-context.js';

const guardedJoins = memoField<readonly Join[]>();

/** Refuses a foreign key to a row that its policy hides, whoever has set the key. It looks missing. */
export function checkForeignKeys(
  write: WriteContext,
  table: Table,
  rows: readonly Draft[],
): Awaitable<unknown> {
  if (isSystem(write.context)) return undefined;
  return mapInTurn(
    guardedJoins(table, () => joinsToPolicies(table)),
    (join) => {
      const due = pointingElsewhere(write, join, rows);
      return due.length > 0 ? lookForTargets(write, join, due) : undefined;
    },
  );
}

/** The rows that get a foreign key to a row which the write has not found within its policy. */
function pointingElsewhere(
  write: WriteContext,
  { to, fromColumns, toColumns }: Join,
  rows: readonly Draft[],
): Draft[] {
  const linking = rows.filter((draft) => draft.setsAny(fromColumns) && draft.key(fromColumns));
  // What a policy sets says which tenant a row is of, and that tenant's own row may be hidden.
  if (linking.length === 0 || fromColumns.every((column) => write.setByPolicy.has(column)))
    return [];
  const reached = new Set<unknown>();
  for (const row of new Set(write.reached))
    if (row.table.name === to.name)
      reached.add(row.identity(row.table === to ? toColumns : columnsIn(row.table, toColumns)));
  return linking.filter((draft) => !reached.has(identityOf(toColumns, draft.key(fromColumns)!)));
}

async function lookForTargets(
  write: WriteContext,
  { to, fromColumns, toColumns }: Join,
  due: readonly Draft[],
): Promise<void> {
  const conditions = [await scopesToCondition(to, withPolicyScope(to, []), write.context)];
  const query = { table: to, keyColumns: ownColumns(toColumns), columns: [], conditions };
  const keys = due.map((draft) => draft.key(fromColumns));
  const { of } = await selectByKeys(write.session, query, keys);
  due.forEach((draft, at) => {
    if (of[at].length === 0)
      write.issues.add(
        bodyPathOf(draft, fromColumns) ?? draft.bodyPath,
        'does_not_exist',
        `no ${to.label} has this key`,
      );
  });
  write.issues.throwIfAny();
}

/** A junction has no such relation, and its keys are always of rows that the write has looked up. */
function joinsToPolicies(table: Table): Join[] {
  return table.metadata.relationsWithJoinColumns
    .map((relation) => table.joinsOf(relation)[0])
    .filter(({ to }) => policyOf(to)?.scope);
}

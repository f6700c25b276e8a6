import { scopesToCondition } from '../../read/scope-to-sql.js';
import { identityOf } from '../../db/schema/column.js';
import { columnsIn, type Join, type Table } from '../../db/schema/table.js';
import { ownColumns } from '../../db/statements/keyed-query.js';
import { selectByKeys } from '../../db/statements/select.js';
import { policyOf, withPolicyScope } from '../../plan/access/policy.js';
import { isSystem } from '../../plan/model/context.js';
import { memoField } from '../../values/memo.js';
import { bodyPathOf } from '../model/column-paths.js';
import type { Draft } from '../model/draft.js';
import type { WriteContext } from '../model/write-context.js';

const guardedJoins = memoField<readonly Join[]>();

/** Refuses a foreign key to a row that its policy hides, whoever has set the key. It looks missing. */
export async function checkForeignKeys(
  write: WriteContext,
  table: Table,
  rows: readonly Draft[],
): Promise<void> {
  if (isSystem(write.context)) return;
  for (const join of guardedJoins(table, () => joinsToPolicies(table))) {
    const { to, fromColumns, toColumns } = join;
    const linking = rows.filter((draft) => draft.key(fromColumns) && draft.setsAny(fromColumns));
    if (linking.length === 0) continue;
    const reached = new Set<unknown>();
    for (const row of new Set(write.reached))
      if (row.table.name === to.name)
        reached.add(row.identity(row.table === to ? toColumns : columnsIn(row.table, toColumns)));
    // What a policy sets says which tenant a row is of, and that tenant's own row may be hidden.
    const due = linking.filter(
      (draft) =>
        !reached.has(identityOf(toColumns, draft.key(fromColumns)!)) &&
        !fromColumns.every((column) => write.setByPolicy.has(column)),
    );
    if (due.length === 0) continue;

    const conditions = [await scopesToCondition(to, withPolicyScope(to, []), write.context)];
    const query = { table: to, keyColumns: ownColumns(toColumns), columns: [], conditions };
    const { of } = await selectByKeys(
      write.session,
      query,
      due.map((draft) => draft.key(fromColumns)),
    );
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
}

/** A junction has no such relation, and its keys are always of rows that the write has looked up. */
function joinsToPolicies(table: Table): Join[] {
  return table.metadata.relationsWithJoinColumns
    .map((relation) => table.joinsOf(relation)[0])
    .filter(({ to }) => policyOf(to)?.scope);
}

import type { BodyPath } from '../../values/issues.js';
import { scopesToCondition } from '../../read/scope-to-sql.js';
import type { Row } from '../../db/entities/row.js';
import { ownColumns } from '../../db/statements/keyed-query.js';
import { passes } from '../../db/statements/select.js';
import { withPolicyScope } from '../../plan/access/policy.js';
import type { Field } from '../../plan/model/plan.js';
import { detach } from '../links/detach.js';
import { rowsByKeys } from '../links/stored-rows.js';
import type { RowChanges } from '../model/changes.js';
import { Draft } from '../model/draft.js';
import type { WriteContext } from '../model/write-context.js';
import { referenceContentOf } from './look-up.js';

/** A row that a reference newly links. */
export interface NewlyLinkedRow {
  readonly row: Row;
  readonly bodyPath: BodyPath;
}

function reportOwnedElsewhere(write: WriteContext, field: Field, bodyPath: BodyPath): void {
  const [{ from, to }] = referenceContentOf(field).relationQuery.joins;
  write.issues.add(bodyPath, 'protected', `this ${to.label} belongs to another ${from.label}`);
}

/** Makes a draft of a row that is to get a new parent. */
export function draftForNewParent(
  write: WriteContext,
  changes: RowChanges,
  field: Field,
  { row, bodyPath }: NewlyLinkedRow,
): Draft {
  const { relationQuery, link } = referenceContentOf(field);
  if (row instanceof Draft) return row;
  if (!link.reassign && row.key(relationQuery.joins[0].toColumns))
    reportOwnedElsewhere(write, field, bodyPath);
  const draft = new Draft(row.table, bodyPath, row);
  draft.serializers = relationQuery.serializers?.[0];
  changes.drafts.push(draft);
  return draft;
}

/** Unlinks each one-to-one target from its current owner. An owner that is out of scope keeps it. */
export async function unlinkCurrentOwners(
  write: WriteContext,
  changes: RowChanges,
  field: Field,
  { input, serializers }: Draft,
  taken: readonly NewlyLinkedRow[],
): Promise<void> {
  const { relationQuery, link } = referenceContentOf(field);
  const [join] = relationQuery.joins;
  const flags = {
    visible: await scopesToCondition(
      join.from,
      input ? [input.plan.hooks.scope] : withPolicyScope(join.from, []),
      write.context,
    ),
  };
  const query = { table: join.from, keyColumns: ownColumns(join.fromColumns), flags, lock: true };
  const keys = taken.map(({ row }) => row.key(join.toColumns));
  const holders = await rowsByKeys(write.session, query, keys);
  taken.forEach(({ bodyPath }, index) => {
    for (const row of holders[index]) {
      if (link.reassign && passes(row.record!, 'visible'))
        changes.drafts.push(...detach(write, join, { row, bodyPath }, serializers));
      else reportOwnedElsewhere(write, field, bodyPath);
    }
  });
}

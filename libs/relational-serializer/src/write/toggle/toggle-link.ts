import type { SerializerContext } from '../../decorators/context.js';
import { actionForbidden } from '../../errors.js';
import { BodyPath } from '../../input/issues.js';
import type { Row } from '../../orm/entities/row.js';
import { isRelatedEntity } from '../../orm/schema/column.js';
import type { Table } from '../../orm/schema/table.js';
import { isFindable } from '../../orm/sql/conditions.js';
import { storedForms } from '../../orm/sql/stored-values.js';
import { ownColumns } from '../../orm/statements/keyed-query.js';
import {
  targetTableOf,
  type Field,
  type ReferenceLink,
  type RelationContent,
} from '../../plan/model/plan.js';
import { isNil, type AnyObject } from '../../values/objects.js';
import { checkChanges } from '../check/check-changes.js';
import { RejectedStatement } from '../database-error-to-issue.js';
import { flush } from '../flush/flush.js';
import { LinkEditor } from '../links/link-editor.js';
import { fetchStoredLinks, linkColumns } from '../links/stored-links.js';
import { rowsByKeys } from '../links/stored-rows.js';
import { lockTarget } from '../lock/lock-target.js';
import { noRowChanges, type RowChanges } from '../model/changes.js';
import { Draft } from '../model/draft.js';
import type { WriteJob } from '../model/job.js';
import type { WriteContext } from '../model/write-context.js';
import { planOmittedRows } from '../removals/omitted-rows.js';
import { inTransaction } from '../transaction.js';

/** One link to make or break. */
export interface Toggle {
  /** A field of references through a junction table or a join entity. */
  readonly field: Field;
  /** Gives the row at the far end of the link, or its key. */
  readonly linkedTo: (context: SerializerContext) => unknown;
  readonly on: boolean;
}

/**
 * Makes or breaks one link of the job's row, and gives that row. Only the join row is written, so
 * the row's own `allow` and hooks are not asked, whereas those of a join entity's DTO are.
 */
export async function toggleLink(job: WriteJob, toggle: Toggle): Promise<AnyObject> {
  const { relationQuery } = toggle.field.content as RelationContent;
  try {
    return await inTransaction(job, async (write) => {
      // The lock makes toggles of one row take turns, so a join table needs no unique index.
      const [row] = (await lockTarget(write, job))!;
      const named = await toggle.linkedTo(write.context);
      const target = await findTarget(write, targetTableOf(relationQuery), named);
      if (!target) throw actionForbidden(write.context.action);
      const links = await planLink(write, toggle, row, target);
      const nothingElse = { ...noRowChanges(), groups: [], references: [] };
      const changes = await planOmittedRows(write, nothingElse, links);
      await flush(write, changes, await checkChanges(write, changes));
      return row.entity;
    });
  } catch (error) {
    throw error instanceof RejectedStatement ? error.answer : error;
  }
}

async function findTarget(
  write: WriteContext,
  table: Table,
  named: unknown,
): Promise<Row | undefined> {
  const key = table.primary.map((column) => (isRelatedEntity(named) ? column.read(named) : named));
  if (named === false || key.some(isNil)) return undefined;
  // A key may come from the URL, and one that its column cannot hold names no row.
  const isStorable = table.primary.every((column, at) => storedForms(column, key[at]).length > 0);
  if (!isStorable) return undefined;
  const query = { table, keyColumns: ownColumns(table.primary), conditions: [isFindable(table)] };
  const [[target]] = await rowsByKeys(write.session, query, [key]);
  return target;
}

/** Plans the change, if there is one. Only the links to the target are read, however many there are. */
async function planLink(
  write: WriteContext,
  { field, on }: Toggle,
  row: Row,
  target: Row,
): Promise<RowChanges> {
  const content = field.content as RelationContent;
  const { relationQuery } = content;
  const link = content.link as ReferenceLink;
  const columns = linkColumns(relationQuery);
  const among = { columns, keys: [[target.key(columns)]] };
  const [stored] = await fetchStoredLinks(write, relationQuery, [row], { among });
  const current = stored.filter(({ deleted }) => !deleted);
  const changes = noRowChanges();
  const bodyPath = new BodyPath();
  if (!on) {
    const joinRows = current.map((one) => ({ row: one.link!, bodyPath }));
    changes.dropped.push({ relationQuery, link, joinRows, targets: [] });
  } else if (current.length === 0) {
    const parent = new Draft(row.table, bodyPath, row);
    new LinkEditor(write, changes, field, link).attach(parent, target, bodyPath, stored[0]);
  }
  return changes;
}

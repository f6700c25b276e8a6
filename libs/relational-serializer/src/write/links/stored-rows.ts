import { RowSet } from '../../db/entities/row-set.js';
import { Row } from '../../db/entities/row.js';
import type { Column } from '../../db/schema/column.js';
import type { Session } from '../../db/session.js';
import type { Key, Matches } from '../../db/statements/keyed-query.js';
import { type KeyedSelectOptions, selectByKeys } from '../../db/statements/select.js';
import { type Plan, variantDtosOf } from '../../plan/model/plan.js';
import { memoField } from '../../values/memo.js';
import { type AnyObject, extend } from '../../values/objects.js';

const comparedColumns = memoField<readonly Column[]>();

/** Fetches entities by key, and gives the rows of each key. */
export async function rowsByKeys(
  session: Session,
  query: Omit<KeyedSelectOptions, 'columns' | 'joins'> &
    Partial<Pick<KeyedSelectOptions, 'columns'>> & {
      readonly onRecords?: (records: readonly AnyObject[]) => void;
    },
  keys: readonly Key[],
): Promise<Row[][]> {
  const { table, columns = table.selected } = query;
  const found = await selectByKeys(session, extend(query, { columns }), keys);
  query.onRecords?.(found.records);
  return rowsOfMatches(session, { table, columns }, found);
}

/** Makes entities of the records that some keys found, and gives the rows of each key. */
export async function rowsOfMatches(
  session: Session,
  { table, columns }: Pick<KeyedSelectOptions, 'table' | 'columns'>,
  { records, of }: Matches,
): Promise<Row[][]> {
  const rows = Row.all(table, await RowSet.hydrated(session, table, columns, records));
  return of.map((indexes) => indexes.map((index) => rows[index]));
}

/**
 * The columns to read of a row that is to be updated. A `select: false` column that is only
 * written stays unread, or a listener that hashes it whenever it is set would hash it twice.
 */
export function columnsToCompare(plan: Plan): readonly Column[] {
  return comparedColumns(plan, () => findColumnsToCompare(plan));
}

function findColumnsToCompare(plan: Plan): Column[] {
  const wanted = plan.fields.flatMap(({ content, writeOnly }): readonly Column[] => {
    if (content.kind === 'group') return columnsToCompare(content.boundDto.plan(plan.actions));
    const value = content.kind === 'document' ? content.value : content;
    if (value.kind !== 'value' || !value.column) return [];
    return writeOnly && content.kind === 'value' && value.storage === 'column'
      ? []
      : [value.column];
  });
  const ofVariants = variantDtosOf(plan).flatMap((variant) =>
    columnsToCompare(variant.plan(plan.actions)),
  );
  return [...new Set([...plan.table!.selected, ...wanted, ...ofVariants])];
}

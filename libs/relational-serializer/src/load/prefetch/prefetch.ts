import type { TopRows } from '../../orm/combined/top-rows.js';
import type { RowSet } from '../../orm/entities/row-set.js';
import type { Table } from '../../orm/schema/table.js';
import { allOf } from '../../orm/sql/conditions.js';
import type { Call } from '../../plan/model/call.js';
import type { AnyObject } from '../../values/objects.js';
import { compile } from './compile.js';
import { Prefetched, type Fetched } from './prefetched.js';
import { canCombine, isPlainKey, type Wanted } from './wanted.js';

/** Past this many rows a round trip is a small share of the time, and separate statements take less memory. */
export const MAX_TOP_ROWS = 1000;

const NO_RECORDS = { key: [], records: [] };

/** Fetches rows and all that is wanted below them in one statement, unless they are too many. */
export async function prefetch(
  call: Call,
  top: TopRows,
  wanted: readonly Wanted[],
): Promise<{ prefetched: Prefetched; count?: number } | undefined> {
  const { statement, branchOf, conditions, hidden } = await compile(call, top, wanted);
  const found = await statement.run(call.session!, top, conditions);
  if (!found) return undefined;

  const fetched: Fetched[] = [];
  const collect = (level: readonly Wanted[], parents: readonly AnyObject[]): void => {
    for (const one of level) {
      const own = hidden.includes(one) ? NO_RECORDS : found.branches.get(branchOf.get(one)!);
      if (!own) continue;
      fetched.push({ key: own.key, records: own.records, wanted: one, parents });
      collect(one.below, own.records);
    }
  };
  collect(wanted, found.records);
  return { prefetched: new Prefetched(top.table, found.records, fetched), count: found.count };
}

/** The same for rows that are at hand. It sends nothing where one plain statement does as well. */
export async function prefetchFor(
  call: Call,
  table: Table,
  rows: RowSet,
  wanted: readonly Wanted[],
  top?: Pick<TopRows, 'condition' | 'columns'>,
): Promise<Prefetched | undefined> {
  const pays = wanted.length > (top ? 0 : 1) || wanted[0]?.below.length > 0;
  if (!pays || !canCombine(table) || rows.length > MAX_TOP_ROWS) return undefined;
  if (!table.primary.every(isPlainKey) || !rows.has(table.primary)) return undefined;
  const keys = rows.keys(table.primary).filter((key) => key !== undefined);
  if (keys.length === 0) return undefined;
  const { condition = allOf([]), columns = [] } = top ?? {};
  return (await prefetch(call, { table, rows: { keys }, condition, columns }, wanted))?.prefetched;
}

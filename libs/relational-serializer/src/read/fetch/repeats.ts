import type { RowSet } from '../../db/entities/row-set.js';
import { identityOf, type Column } from '../../db/schema/column.js';
import type { Matches } from '../../db/statements/keyed-query.js';
import { copyValue, type AnyObject } from '../../values/objects.js';
import type { Identity } from '../../values/value-type.js';
import { hasScopeOrFilter } from '../scope-to-sql.js';
import type { FetchBranch } from './fetch-tree.js';

/** The records of one relation that have some columns, by the key of their parent. */
interface Kept {
  readonly columns: readonly Column[];
  readonly byKey: Map<Identity, readonly AnyObject[]>;
}

const NONE: readonly never[] = [];

/**
 * What one read has fetched of the relations that it meets at several places. A cyclic DTO reaches
 * the same rows by every order of its relations, and each order would take statements of its own.
 */
export class Repeats {
  private readonly kept = new Map<object, Kept[]>();

  /** Keeps what a branch has led to, unless its relation is met for the first time, as most only are. */
  keep(branch: FetchBranch, parents: RowSet, { records, of }: Matches): void {
    const all = this.kept.get(sourceOf(branch));
    if (!all) return void this.kept.set(sourceOf(branch), []);
    const columns = columnsOf(branch);
    let kept = all.find((one) => one.columns.length === columns.length && covers(one, columns));
    if (!kept) all.push((kept = { columns, byKey: new Map() }));
    const own = unshared(branch, records);
    keysOf(branch, parents)?.forEach((key, parent) => {
      if (key === undefined || kept.byKey.has(key)) return;
      kept.byKey.set(
        key,
        of[parent].map((index) => own[index]),
      );
    });
  }

  /** Whether a branch has been fetched for all of some parents. */
  has(branch: FetchBranch, parents: RowSet): boolean {
    return this.find(branch, parents) !== undefined;
  }

  /** The records that a branch leads to from some parents, if it has been fetched for them all. */
  matches(branch: FetchBranch, parents: RowSet): Matches | undefined {
    const found = this.find(branch, parents);
    if (!found) return undefined;
    const records: AnyObject[] = [];
    // Parents with the same key share their rows, as they do in a statement.
    const indexes = new Map<readonly AnyObject[], number[]>();
    const of = found.map((list) => {
      if (!indexes.has(list))
        indexes.set(
          list,
          list.map((record) => records.push(record) - 1),
        );
      return indexes.get(list)!;
    });
    return { records: unshared(branch, records), of };
  }

  private find(branch: FetchBranch, parents: RowSet): (readonly AnyObject[])[] | undefined {
    const all = this.kept.get(sourceOf(branch));
    const keys = all?.length ? keysOf(branch, parents) : undefined;
    if (!keys) return undefined;
    const found: (readonly AnyObject[])[] = [];
    for (const key of keys) {
      const list = key === undefined ? NONE : recordsOf(all!, branch, key);
      if (!list) return undefined;
      found.push(list);
    }
    return found;
  }
}

function recordsOf(
  all: readonly Kept[],
  branch: FetchBranch,
  key: Identity,
): readonly AnyObject[] | undefined {
  for (const kept of all) {
    const list = kept.byKey.get(key);
    if (list && (list.length === 0 || covers(kept, columnsOf(branch)))) return list;
  }
  return undefined;
}

/** What is the same for branches that find the same rows. Each need has a query of its own. */
function sourceOf({ aggregation, needed, relationQuery }: FetchBranch): object {
  return aggregation ?? (needed && !hasScopeOrFilter(relationQuery) ? needed : relationQuery);
}

function columnsOf(branch: FetchBranch): readonly Column[] {
  return branch.aggregation ? NONE : branch.node.columns;
}

function covers(kept: Kept, columns: readonly Column[]): boolean {
  return columns.every((column) => kept.columns.includes(column));
}

function keysOf(branch: FetchBranch, parents: RowSet): (Identity | undefined)[] | undefined {
  const [{ fromColumns }] = branch.relationQuery.joins;
  if (!parents.has(fromColumns)) return undefined;
  return parents.keys(fromColumns).map((key) => key && identityOf(fromColumns, key));
}

/** Copies of records that become entities, since a load listener may change a JSON value in place. */
function unshared(branch: FetchBranch, records: readonly AnyObject[]): readonly AnyObject[] {
  if (records.length === 0 || branch.aggregation || !branch.node.hasEntities) return records;
  return records.map((record) => {
    const copy = { ...record };
    for (const { alias, mayHoldObject } of branch.node.columns)
      if (mayHoldObject) copy[alias] = copyValue(record[alias]);
    return copy;
  });
}

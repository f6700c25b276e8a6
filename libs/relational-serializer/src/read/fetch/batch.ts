import { sortByRank } from '../../db/combined/rank.js';
import type { BranchRecords } from '../../db/combined/tree-statement.js';
import { RowSet } from '../../db/entities/row-set.js';
import { type Column, identityOf } from '../../db/schema/column.js';
import type { Table } from '../../db/schema/table.js';
import type { Matches } from '../../db/statements/keyed-query.js';
import { type AnyObject, isNil } from '../../values/objects.js';
import type { Identity } from '../../values/value-type.js';
import type { FetchBranch } from './fetch-tree.js';

/** What was found of one branch, and for which parents. */
export interface BranchResult extends BranchRecords {
  readonly parents: readonly AnyObject[];
}

type Identities = (Identity | undefined)[];

const NONE: readonly number[] = [];

/**
 * The records of one statement. They answer only for keys that the statement asked about,
 * so a row whose key has changed since gets a statement of its own.
 */
export class Batch {
  constructor(
    private readonly table: Table,
    /** The records of the rows at the top. */
    readonly records: readonly AnyObject[],
    private readonly results: ReadonlyMap<FetchBranch, BranchResult> = new Map(),
    /** The count of all pages, if the statement took one. */
    readonly count?: number,
  ) {}

  /** Whether the statement fetched a branch. */
  has(branch: FetchBranch): boolean {
    return this.results.has(branch);
  }

  /** For each of some rows, its record at the top. */
  recordsOf(rows: RowSet): (AnyObject | undefined)[] {
    const { records } = this;
    const { primary } = this.table;
    const own = identitiesOf(new RowSet(primary, records, undefined), primary);
    const byKey = new Map(own.map((key, at) => [key, records[at]]));
    return identitiesOf(rows, primary).map((key) => byKey.get(key));
  }

  /** The records that a branch leads to from some parents, if they were all fetched. */
  matches(branch: FetchBranch, parents: RowSet): Matches | undefined {
    const result = this.results.get(branch);
    const [{ fromColumns, toColumns }] = branch.relationQuery.joins;
    const holders = result && this.holdersOf(fromColumns, parents, result);
    if (!holders) return undefined;
    // Text that the database has written for both sides needs no converting to be compared.
    const isSpelledAlike =
      !holders.entities &&
      fromColumns.length === 1 &&
      [fromColumns[0], toColumns[0]].every(isCanonical) &&
      fromColumns[0].type.kind === toColumns[0].type.kind;
    const keysOf = (rows: RowSet): Identities =>
      isSpelledAlike
        ? rows.records!.map(
            (record) => (record[fromColumns[0].alias] as string | null) ?? undefined,
          )
        : identitiesOf(rows, fromColumns, toColumns);
    const isAsFetched =
      !holders.entities && holders.records!.every((record, at) => record === result.parents[at]);
    if (isAsFetched && result.isJoined) return joinedMatches(result.records, holders.length);
    const keys = keysOf(holders);
    if (!isAsFetched) {
      const fetchedFor = keysOf(new RowSet(fromColumns, result.parents, undefined));
      const places = new Map(fetchedFor.map((key, at) => [key, at]));
      if (!keys.every((key) => key === undefined || places.has(key))) return undefined;
      if (result.isJoined) {
        const own = keys.map((key) => result.records[places.get(key) ?? -1]);
        return joinedMatches(own, own.length);
      }
    }
    const cell = isSpelledAlike && result.key[0]?.[0];
    return groupedMatches(
      result,
      keys,
      cell ? (record) => record[cell] as string : keyReader(result, toColumns),
    );
  }

  /** Rows that hold a key. An entity lacks a foreign key that it has no property for, but its record has it. */
  private holdersOf(
    key: readonly Column[],
    rows: RowSet,
    result: BranchResult,
  ): RowSet | undefined {
    if (rows.has(key)) return rows;
    if (result.parents !== this.records) return undefined;
    const records = this.recordsOf(rows);
    return records.every((record) => record !== undefined)
      ? new RowSet(key, records, undefined)
      : undefined;
  }
}

/** The matches of some parents, each of which has its record, or a gap, in its own place. */
function joinedMatches(own: readonly (AnyObject | undefined)[], parents: number): Matches {
  const records: AnyObject[] = [];
  const of: (readonly number[])[] = [];
  for (let at = 0; at < parents; at++) {
    const record = own[at];
    of.push(record ? [records.push(record) - 1] : NONE);
  }
  return { records, of };
}

/** The matches of some parents' keys. Parents with the same key share one list. */
function groupedMatches(
  result: BranchResult,
  keys: Identities,
  keyOf: (record: AnyObject) => Identity | undefined,
): Matches {
  const groups = new Map<Identity | undefined, number[]>();
  const of = keys.map((key) => {
    if (key === undefined) return NONE;
    let group = groups.get(key);
    if (!group) groups.set(key, (group = []));
    return group;
  });
  const records: AnyObject[] = [];
  // The records of one key mostly follow each other, and then need one look-up.
  const cell = result.key.length === 1 ? result.key[0][0] : undefined;
  let last: unknown = NaN;
  let group: number[] | undefined;
  for (const record of result.records) {
    if (cell === undefined || record[cell] !== last) {
      group = groups.get(keyOf(record));
      last = cell && record[cell];
    }
    group?.push(records.push(record) - 1);
  }
  const { rank } = result;
  if (rank !== undefined) for (const indexes of groups.values()) sortByRank(indexes, records, rank);
  return { records, of };
}

function isCanonical({ exact, codec }: Column): boolean {
  return exact && codec.selectsText === true;
}

/** Each row's values in some columns, as a key of the columns that they are compared with. */
function identitiesOf(rows: RowSet, columns: readonly Column[], compared = columns): Identities {
  if (columns.length > 1) return rows.keys(columns).map((key) => key && identityOf(compared, key));
  const read = rows.reader(columns[0]);
  const identities: Identities = [];
  for (let index = 0; index < rows.length; index++) {
    const value = read(index);
    identities.push(isNil(value) ? undefined : compared[0].identity(value));
  }
  return identities;
}

function keyReader(
  { key }: BranchResult,
  compared: readonly Column[],
): (record: AnyObject) => Identity | undefined {
  if (key.length !== 1)
    return (record) =>
      key.some(([name]) => isNil(record[name]))
        ? undefined
        : identityOf(
            compared,
            key.map(([name, column]) => valueOf(column, record[name])),
          );
  const [[name, column]] = key;
  return (record) => {
    const stored = record[name];
    return isNil(stored) ? undefined : compared[0].identity(valueOf(column, stored));
  };
}

function valueOf({ fromDatabase }: Column, stored: unknown): unknown {
  return fromDatabase ? fromDatabase(stored) : stored;
}

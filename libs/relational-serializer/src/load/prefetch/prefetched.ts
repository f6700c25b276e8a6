import type { BranchRecords } from '../../orm/combined/tree-statement.js';
import { RowSet } from '../../orm/entities/row-set.js';
import { identityOf, type Column } from '../../orm/schema/column.js';
import type { Table } from '../../orm/schema/table.js';
import type { Aggregation } from '../../orm/statements/aggregate.js';
import type { Matches } from '../../orm/statements/keyed-query.js';
import type { RelationQuery } from '../../plan/model/plan.js';
import { sameRows } from '../../plan/view/load-requirements.js';
import { isNil, type AnyObject } from '../../values/objects.js';
import type { Identity } from '../../values/value-type.js';
import type { Wanted } from './wanted.js';

/** What was found of one wanted relation, and for which parents. */
export interface Fetched extends BranchRecords {
  readonly wanted: Wanted;
  readonly parents: readonly AnyObject[];
}

type Identities = (Identity | undefined)[];

const NONE: readonly number[] = [];

/**
 * The records of one combined statement. They answer a question only for keys that the statement
 * asked about, so a row whose key has changed since gets a statement of its own.
 */
export class Prefetched {
  private byPrimaryKey?: Map<Identity | undefined, number>;

  constructor(
    private readonly table: Table,
    /** The records of the rows at the top. */
    readonly records: readonly AnyObject[],
    private readonly fetched: readonly Fetched[],
  ) {}

  /** Whether some rows of a table are all among those at the top. */
  holds(table: Table, rows: RowSet): boolean {
    return table === this.table && !this.indexesOf(rows).includes(undefined);
  }

  /** For each of some rows, the index of its record at the top. */
  indexesOf(rows: RowSet): (number | undefined)[] {
    const { primary } = this.table;
    this.byPrimaryKey ??= new Map(
      identitiesOf(new RowSet(primary, this.records, undefined), primary).map((key, at) => [
        key,
        at,
      ]),
    );
    return identitiesOf(rows, primary).map((key) => this.byPrimaryKey!.get(key));
  }

  /** The rows that a relation leads to from some parents, if they were all fetched. */
  rows(
    parents: RowSet,
    relationQuery: RelationQuery,
    columns: readonly Column[],
  ): Matches | undefined {
    return this.find(
      parents,
      (wanted) =>
        !wanted.aggregation &&
        sameRows(relationQuery, wanted.relationQuery) &&
        columns.every((column) => wanted.columns.has(column)),
    );
  }

  /** The same for the records of an aggregate. */
  figures(parents: RowSet, aggregation: Aggregation): Matches | undefined {
    return this.find(parents, (wanted) => wanted.aggregation === aggregation);
  }

  private find(parents: RowSet, test: (wanted: Wanted) => boolean): Matches | undefined {
    for (const fetched of this.fetched) {
      const matches = test(fetched.wanted) && this.match(parents, fetched);
      if (matches) return matches;
    }
    return undefined;
  }

  private match(parents: RowSet, fetched: Fetched): Matches | undefined {
    const [{ from, fromColumns, toColumns }] = fetched.wanted.relationQuery.joins;
    const asked = identitiesOf(
      new RowSet(fromColumns, fetched.parents, undefined),
      fromColumns,
      toColumns,
    );
    let keys = asked;
    if (!parents.has(fromColumns)) {
      // An entity lacks the foreign keys that it has no property for, but its record has them.
      if (fetched.parents !== this.records || from !== this.table) return undefined;
      const indexes = this.indexesOf(parents);
      if (indexes.includes(undefined)) return undefined;
      keys = indexes.map((index) => asked[index!]);
    } else if (parents.entities || parents.records !== fetched.parents) {
      keys = identitiesOf(parents, fromColumns, toColumns);
      const known = new Set(asked);
      if (!keys.every((key) => key === undefined || known.has(key))) return undefined;
    }
    const groups = new Map<Identity | undefined, number[]>();
    const of = keys.map((key) => {
      if (key === undefined) return NONE;
      let group = groups.get(key);
      if (!group) groups.set(key, (group = []));
      return group;
    });
    const keyOf = keyReader(fetched, toColumns);
    const records: AnyObject[] = [];
    for (const record of fetched.records) groups.get(keyOf(record))?.push(records.push(record) - 1);
    return { records: records.length === fetched.records.length ? fetched.records : records, of };
  }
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
  { key }: Fetched,
  compared: readonly Column[],
): (record: AnyObject) => Identity | undefined {
  const readers = key.map(([name, { fromDatabase }]) =>
    fromDatabase
      ? (record: AnyObject) => fromDatabase(record[name])
      : (record: AnyObject) => record[name],
  );
  const [read] = readers;
  return key.length === 1
    ? (record) => (isNil(record[key[0][0]]) ? undefined : compared[0].identity(read(record)))
    : (record) =>
        key.some(([name]) => isNil(record[name]))
          ? undefined
          : identityOf(
              compared,
              readers.map((one) => one(record)),
            );
}

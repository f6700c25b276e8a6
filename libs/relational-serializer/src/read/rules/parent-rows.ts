import { RowSet } from '../../db/entities/row-set.js';
import { Row } from '../../db/entities/row.js';
import { identityOf, type Column } from '../../db/schema/column.js';
import { columnsIn, type Join, type Table } from '../../db/schema/table.js';
import type { Session } from '../../db/session.js';
import { isFindable } from '../../db/sql/conditions.js';
import { ownColumns, type Key } from '../../db/statements/keyed-query.js';
import { selectByKeys } from '../../db/statements/select.js';
import { cached } from '../../values/objects.js';
import type { Identity } from '../../values/value-type.js';

/** Finds the rows above others, and reads each of them once. In a write it locks them until the commit. */
export class ParentRows {
  private readonly found = new Map<string, Map<Identity, Row[]>>();
  private readonly known: Row[] = [];

  constructor(
    private readonly session: Session,
    private readonly lock: boolean,
  ) {}

  /** Takes stored rows that are locked already, so that they need no statement. */
  know(rows: readonly Row[]): void {
    for (const row of rows) this.known.push(row);
  }

  /** For each of some rows, the rows that a join leads down from, soft-deleted ones included. */
  async above(join: Join, rows: readonly Row[]): Promise<Row[][]> {
    const { from: table, fromColumns, toColumns, owning } = join;
    const byKey = cached(
      this.found,
      `${table.name} ${fromColumns.map(({ name }) => name).join()}`,
      () => new Map<Identity, Row[]>(),
    );
    const keysIn = (columns: readonly Column[], all: readonly Row[]): Key[] => {
      const ofTable = new Map<Table, Column[]>();
      return all.map((row) => {
        const own = cached(ofTable, row.table, () => columnsIn(row.table, columns));
        return own.length === columns.length ? row.key(own) : undefined;
      });
    };
    // Several rows may hold one foreign key, so a known one says nothing of the others.
    const known = owning ? [] : this.known.filter((row) => row.table.name === table.name);
    keysIn(fromColumns, known).forEach(
      (key, at) => key && byKey.set(identityOf(fromColumns, key), [known[at]]),
    );

    const keys = keysIn(toColumns, rows);
    const identities = keys.map((key) => key && identityOf(fromColumns, key));
    const missing = new Map(
      identities.flatMap((identity, at) =>
        identity === undefined || byKey.has(identity) ? [] : [[identity, keys[at]] as const],
      ),
    );
    if (missing.size > 0) {
      const columns = table.selected;
      const query = {
        table,
        keyColumns: ownColumns(fromColumns),
        columns,
        conditions: [isFindable(table, true)],
        lock: this.lock,
      };
      const { records, of } = await selectByKeys(this.session, query, [...missing.values()]);
      const read = Row.all(table, await RowSet.hydrated(this.session, table, columns, records));
      [...missing.keys()].forEach((identity, at) =>
        byKey.set(
          identity,
          of[at].map((index) => read[index]),
        ),
      );
    }
    return identities.map((identity) => (identity === undefined ? [] : byKey.get(identity)!));
  }
}

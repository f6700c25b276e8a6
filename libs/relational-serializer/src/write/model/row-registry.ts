import type { Row } from '../../orm/entities/row.js';
import { cached } from '../../values/objects.js';
import type { Identity } from '../../values/value-type.js';

/** A map whose keys are stored rows of any table, compared by primary key. */
export class RowRegistry<Value = true> {
  private readonly tables = new Map<string, Map<Identity | undefined, Value>>();

  get(row: Row): Value | undefined {
    return this.tables.get(row.table.name)?.get(row.identity());
  }

  set(row: Row, value: Value): void {
    cached(this.tables, row.table.name, () => new Map()).set(row.identity(), value);
  }
}

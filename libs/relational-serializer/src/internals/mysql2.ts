// All that the library uses of `mysql2` beyond its public API. Where a query is not as this file
// expects, its result is weighed once it is whole.

import { divert, type RowMeter, type Sent } from './diverted.js';

interface Query {
  on?(event: 'fields', listener: () => void): unknown;
  readonly _rows?: object[][];
}

/** Has a connection show each row of one select to a meter before it keeps that row. */
export function meteredOn(connection: object, select: Sent, meter: RowMeter): unknown[] {
  return divert(connection, ['query'], select, ({ proceed }) => {
    const query = proceed() as Query | undefined;
    query?.on?.('fields', () => {
      const rows = query._rows?.at(-1);
      if (!Array.isArray(rows)) return;
      const push = (row: object): unknown =>
        meter.admits(row) ? (rows[rows.length] = row) : (rows.length = 0);
      Object.defineProperty(rows, 'push', { value: push, configurable: true });
    });
    return query;
  });
}

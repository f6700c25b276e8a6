import type { AnyObject } from '../../values/objects.js';
import { joinSql, NOTHING, raw, sql, type Sql } from '../sql/fragment.js';
import { hasCells, listOfCells, type Combiner, type Part } from './combiner.js';

/** How all values of a cell travel as one, for a driver that is slow to make rows. */
export interface Packing {
  /** The aggregate over a column. */
  pack(column: string): string;
  /** The values, as the driver would have given them. */
  unpack(packed: unknown): unknown[];
}

/** What a UNION depends on in a database. */
interface UnionTraits {
  /** Whether a column of a UNION has one type, so that only cells of one origin can share it. */
  readonly hasTypedColumns: boolean;
  /** Whether a common table expression is run anew wherever it is named, unless it is recursive. */
  readonly repeatsCtes: boolean;
  readonly packing?: Packing;
}

const NULL = raw('NULL');

/** Combines selects with UNION ALL. Values keep their own types, so the driver reads them as ever. */
export function unionCombiner({ hasTypedColumns, repeatsCtes, packing }: UnionTraits): Combiner {
  const isRecursive = ({ isPage, isShared }: Part): boolean =>
    repeatsCtes && Boolean(isPage || isShared);
  const cteOf = (part: Part): Sql => {
    const name = raw(part.name);
    const select = sql`SELECT ${listOfCells(part.links)}${part.source}`;
    if (!isRecursive(part)) return sql`${name} AS (${select})`;
    const anchor = part.isPage ? sql`SELECT * FROM (${select}) f` : select;
    return sql`${name} AS (${anchor} UNION ALL SELECT * FROM ${name} WHERE 1=0)`;
  };
  return {
    runsPartsOnce: false,
    spelling: (text) => `HEX(${text})`,
    combine(parts, maxRows) {
      const places = placeCells(parts, hasTypedColumns);
      const width = Math.max(...places.flat()) + 1;
      const limit = raw(` LIMIT ${maxRows + 1}`);
      const selects: Sql[] = [];
      parts.forEach(({ cells, source, isLarge }, index) => {
        if (!hasCells(cells)) return;
        const packs = packing && isLarge;
        const items = Array.from({ length: width }, () => NULL);
        Object.entries(cells).forEach(([name, cell], at) => {
          items[places[index][at]] = packs ? raw(packing.pack(name)) : cell;
        });
        const named = items.map((item, at) => sql`${item} AS ${raw(`x${at}`)}`);
        const list = joinSql(selects.length === 0 ? named : items);
        const from = packs ? sql` FROM (SELECT ${listOfCells(cells)}${source}${limit})` : source;
        selects.push(sql`SELECT ${raw(`${index} AS part`)}, ${list}${from}`);
      });
      const linked = parts.filter(({ links }) => hasCells(links));
      const keyword = linked.some(isRecursive) ? 'WITH RECURSIVE' : 'WITH';
      const ctes =
        linked.length > 0 ? sql`${raw(keyword)} ${joinSql(linked.map(cteOf))} ` : NOTHING;
      // A packed part takes a row even when it is empty, and that must not cut off a later part.
      const total = raw(` LIMIT ${maxRows + 1 + (packing ? parts.length : 0)}`);
      const readers = parts.map(({ cells, isLarge }, index) =>
        readerOf(Object.keys(cells), places[index], isLarge ? packing : undefined),
      );
      return {
        statement: sql`${ctes}${joinSql(selects, ' UNION ALL ')}${total}`,
        split(result) {
          const records = parts.map((): AnyObject[] => []);
          for (const row of result) {
            const part = Number(row.part);
            readers[part](row, records[part]);
          }
          return records;
        },
      };
    },
  };
}

/** For each cell of each part, the number of its column in the UNION. */
function placeCells(parts: readonly Part[], hasTypedColumns: boolean): number[][] {
  const origins: unknown[] = [];
  return parts.map(({ cells }) => {
    const taken = new Set<number>();
    return Object.values(cells).map(({ origin }, index) => {
      if (!hasTypedColumns) return index;
      const free = origin ? origins.findIndex((one, at) => one === origin && !taken.has(at)) : -1;
      const place = free >= 0 ? free : origins.push(origin) - 1;
      taken.add(place);
      return place;
    });
  });
}

/** Builds the function that adds the records in one row of the result to a list. */
function readerOf(
  names: readonly string[],
  places: readonly number[],
  packing: Packing | undefined,
): (row: AnyObject, records: AnyObject[]) => void {
  const columns = places.map((place) => `x${place}`);
  if (packing) {
    return (row, records) => {
      const lists = columns.map((column) => packing.unpack(row[column]));
      for (let index = 0; index < lists[0].length; index++) {
        const record: AnyObject = {};
        for (let at = 0; at < names.length; at++) record[names[at]] = lists[at][index];
        records.push(record);
      }
    };
  }
  return (row, records) => {
    const record: AnyObject = {};
    for (let at = 0; at < names.length; at++) record[names[at]] = row[columns[at]];
    records.push(record);
  };
}

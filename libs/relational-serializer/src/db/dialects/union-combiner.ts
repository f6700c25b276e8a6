import type { AnyObject } from '../../values/objects.js';
import { joinSql, NOTHING, raw, sql, type Sql } from '../sql/fragment.js';
import {
  type Combiner,
  FLAT_BUDGET,
  hasCells,
  listOfCells,
  type Part,
  placeCells,
} from './combiner.js';

/** How all values of a cell travel as one, for a driver that is slow to make rows. */
export interface Packing {
  /** The aggregate over a column. */
  pack(column: string): string;
  /** A test that a packed column holds any values. */
  hasValues(packed: string): string;
  /** A packed column as it is sent. The statement fails if that is longer than so many characters. */
  checked(packed: string, maxLength: number): string;
  /** Whether an error is that failure. */
  readonly isOverflow: (error: unknown) => boolean;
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

/** The most characters of long values that one statement packs. They are in memory before they can be weighed. */
const MAX_PACKED_LENGTH = 2 ** 25;

/**
 * MariaDB sets 2 MB aside for each temporary table. A branch runs all those above it again, so it
 * takes one for the top, one for each DISTINCT on the way, and a little for each level.
 */
const TEMPORARY_TABLES = {
  budget: 32,
  costOf: (depth: number, distincts: number): number => 1 + distincts + (depth - 1) / 8,
};

/** Combines selects with UNION ALL. The driver reads each value as it would from a select of its own. */
export function unionCombiner({ hasTypedColumns, repeatsCtes, packing }: UnionTraits): Combiner {
  const isRecursive = ({ isPage, isShared }: Part): boolean =>
    repeatsCtes && Boolean(isPage || isShared);
  const cteOf = (part: Part): Sql => {
    const name = raw(part.name);
    const select = sql`SELECT ${listOfCells(part.links)}${part.source}`;
    // SQLite would write a page out at each place that names it, and find it anew there.
    const keyword = raw(part.isPage ? 'AS MATERIALIZED' : 'AS');
    if (!isRecursive(part)) return sql`${name} ${keyword} (${select})`;
    const anchor = part.isPage ? sql`SELECT * FROM (${select}) f` : select;
    return sql`${name} AS (${anchor} UNION ALL SELECT * FROM ${name} WHERE 1=0)`;
  };
  // Bytes have to be spelled out to be packed, which costs more than rows do.
  const packingOf = ({ cells, isLarge }: Part): Packing | undefined =>
    isLarge && !Object.values(cells).some(({ isBinary }) => isBinary) ? packing : undefined;
  return {
    ...(repeatsCtes ? TEMPORARY_TABLES : FLAT_BUDGET),
    runsPartsOnce: false,
    altersTypes: hasTypedColumns,
    isOverflow: packing?.isOverflow,
    spelling: (text) => `HEX(${text})`,
    combine(parts, maxRows) {
      const places = placeCells(parts, ({ origin }) => (hasTypedColumns ? origin : 'any'));
      const width = Math.max(...places.flat()) + 1;
      const limit = raw(` LIMIT ${maxRows + 1}`);
      const selects: Sql[] = [];
      const wide = new Set<string>();
      const packed = parts.flatMap((part) => (packingOf(part) ? Object.values(part.cells) : []));
      const maxLength = Math.floor(
        MAX_PACKED_LENGTH / Math.max(packed.filter(({ isWide }) => isWide).length, 1),
      );
      parts.forEach((part, index) => {
        const { cells, source } = part;
        if (!hasCells(cells)) return;
        const packs = packingOf(part);
        const items = Array.from({ length: width }, () => NULL);
        Object.entries(cells).forEach(([name, cell], at) => {
          // Where columns have no type, a sign keeps the first cell's affinity from converting the others.
          const plain = hasTypedColumns ? cell : sql`+(${cell})`;
          items[places[index][at]] = packs ? raw(packs.checked(name, maxLength)) : plain;
          if (cell.isWide && !packs) wide.add(`x${places[index][at]}`);
        });
        const named = items.map((item, at) => sql`${item} AS ${raw(`x${at}`)}`);
        const list = joinSql(selects.length === 0 ? named : items);
        const from = packs ? packedSource(part, limit, packs) : source;
        selects.push(sql`SELECT ${raw(`${index} AS part`)}, ${list}${from}`);
      });
      const linked = parts.filter(({ links }) => hasCells(links));
      const keyword = linked.some(isRecursive) ? 'WITH RECURSIVE' : 'WITH';
      const ctes =
        linked.length > 0 ? sql`${raw(keyword)} ${joinSql(linked.map(cteOf))} ` : NOTHING;
      const readers = parts.map((part, index) =>
        readerOf(Object.keys(part.cells), places[index], packingOf(part)),
      );
      const integers = parts.map(({ cells }) =>
        Object.keys(cells).filter((name) => hasTypedColumns && cells[name].isSmallInteger),
      );

      return {
        widthOf: (row) => places[Number((row as AnyObject).part)].length,
        statement: sql`${ctes}${joinSql(selects, ' UNION ALL ')}${limit}`,
        wide: [...wide],
        split(result) {
          const records = parts.map((): AnyObject[] => []);
          for (const row of result) {
            const part = Number(row.part);
            readers[part](row, records[part]);
          }
          records.forEach((ofPart, part) => restoreIntegers(ofPart, integers[part]));
          return records;
        },
      };
    },
  };
}

/** MariaDB makes a decimal of an unsigned column that meets NULL in a UNION, and the driver text of that. */
function restoreIntegers(records: readonly AnyObject[], names: readonly string[]): void {
  for (const name of names) {
    for (const record of records) {
      const value = record[name];
      if (typeof value === 'number') break;
      if (value !== null && Number.isSafeInteger(Number(value))) record[name] = Number(value);
    }
  }
}

/** The one row with all of a part's values. An empty part has none, so it takes none of the limit. */
function packedSource({ cells, source }: Part, limit: Sql, packing: Packing): Sql {
  const names = Object.keys(cells);
  const packed = raw(names.map((name) => `${packing.pack(name)} AS ${name}`).join(', '));
  const rows = sql`SELECT ${listOfCells(cells)}${source}${limit}`;
  return sql` FROM (SELECT ${packed} FROM (${rows})) WHERE ${raw(packing.hasValues(names[0]))}`;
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

import type { AnyObject } from '../../values/objects.js';
import { joinSql, NOTHING, raw, sql, type Sql } from '../sql/fragment.js';
import { hasCells, listOfCells, type Combiner, type Part } from './combiner.js';

/** What a UNION depends on in a database. */
interface UnionTraits {
  /** Whether a column of a UNION has one type, so that two parts cannot share it. */
  readonly hasTypedColumns: boolean;
  /** Whether a common table expression is run anew wherever it is named, unless it is recursive. */
  readonly repeatsCtes: boolean;
}

const NULL = raw('NULL');

/** Combines selects with UNION ALL. Values keep their own types, so the driver reads them as ever. */
export function unionCombiner({ hasTypedColumns, repeatsCtes }: UnionTraits): Combiner {
  /** The first column of each part, and the number of columns. */
  const layOut = (parts: readonly Part[]): { starts: number[]; width: number } => {
    let width = 0;
    const starts = parts.map(({ cells }) => {
      const start = hasTypedColumns ? width : 0;
      width = Math.max(width, start + Object.keys(cells).length);
      return start;
    });
    return { starts, width };
  };
  const cteOf = ({ name, links, source, isPage }: Part): Sql => {
    const select = sql`SELECT ${listOfCells(links)}${source}`;
    return isPage && repeatsCtes
      ? sql`${raw(name)} AS (SELECT * FROM (${select}) f UNION ALL SELECT * FROM ${raw(name)} WHERE 1=0)`
      : sql`${raw(name)} AS (${select})`;
  };
  return {
    runsPartsOnce: false,
    spelling: (text) => `HEX(${text})`,
    combine(parts, maxRows) {
      const { starts, width } = layOut(parts);
      const selects: Sql[] = [];
      parts.forEach(({ cells, source }, index) => {
        if (!hasCells(cells)) return;
        const own = Object.values(cells);
        const items = Array.from({ length: width }, (_, at) => {
          const cell = own[at - starts[index]] ?? NULL;
          return selects.length === 0 ? sql`${cell} AS ${raw(`x${at}`)}` : cell;
        });
        selects.push(sql`SELECT ${raw(`${index} AS part`)}, ${joinSql(items)}${source}`);
      });
      const linked = parts.filter(({ links }) => hasCells(links));
      const keyword =
        repeatsCtes && linked.some(({ isPage }) => isPage) ? 'WITH RECURSIVE' : 'WITH';
      const ctes =
        linked.length > 0 ? sql`${raw(keyword)} ${joinSql(linked.map(cteOf))} ` : NOTHING;
      return sql`${ctes}${joinSql(selects, ' UNION ALL ')} LIMIT ${raw(`${maxRows + 1}`)}`;
    },
    split(result, parts) {
      const { starts, width } = layOut(parts);
      const columns = Array.from({ length: width }, (_, at) => `x${at}`);
      const names = parts.map(({ cells }) => Object.keys(cells));
      const records = parts.map((): AnyObject[] => []);
      for (const row of result) {
        const part = Number(row.part);
        const own = names[part];
        const start = starts[part];
        const record: AnyObject = {};
        for (let at = 0; at < own.length; at++) record[own[at]] = row[columns[start + at]];
        records[part].push(record);
      }
      return records;
    },
  };
}

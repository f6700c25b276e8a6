import type { AnyObject } from '../../../values/objects.js';
import { joinSql, NOTHING, raw, type Sql, sql } from '../../sql/fragment.js';
import { type Combiner, FLAT_BUDGET, hasCells, listOfCells, placeCells } from '../combiner.js';

const NULL = raw('NULL');

/**
 * Combines selects with UNION ALL, in which each value keeps its type. Texts share their columns, and
 * so do the cells of one origin.
 */
export const postgresCombiner: Combiner = {
  ...FLAT_BUDGET,
  runsPartsOnce: true,
  spelling: (text) => `CAST(${text} AS text) COLLATE "C"`,
  combine(parts, maxRows) {
    const limit = raw(` LIMIT ${maxRows + 1}`);
    const places = placeCells(parts, ({ origin, isText }) => (isText ? 'text' : origin));
    const ctes: Sql[] = [];
    let union: Sql | undefined;
    let width = 0;
    parts.forEach((part, index) => {
      const { name, cells, links, source, isPage } = part;
      const isLinked = hasCells(links);
      if (isLinked)
        ctes.push(
          sql`${raw(name)} AS (SELECT ${listOfCells({ ...cells, ...links })}${source}${isPage ? NOTHING : limit})`,
        );
      if (!hasCells(cells)) return;
      const before = width;
      width = Math.max(width, ...places[index].map((place) => place + 1));
      const items = Array.from({ length: width }, () => NULL);
      Object.entries(cells).forEach(([cell, own], at) => {
        const value = isLinked ? raw(cell) : own;
        items[places[index][at]] = own.isText ? sql`CAST(${value} AS text)` : value;
      });
      // The part's number is text, which the driver does not have to parse.
      const select = sql`SELECT ${raw(`'${index}'`)},  ${joinSql(items)}${isLinked ? raw(` FROM ${name}`) : source}`;
      // A column has to meet its first value in the UNION that adds it, or two NULLs would make it text.
      if (union && width > before)
        union = sql`SELECT *${raw(', NULL'.repeat(width - before))} FROM (${union}) ${namesOf(before)}`;
      union = union ? sql`${union} UNION ALL ${select}` : select;
    });
    const start = ctes.length > 0 ? sql`WITH ${joinSql(ctes)} ` : NOTHING;
    const layouts = parts.map(
      ({ cells }, index) => [Object.keys(cells), places[index].map((place) => place + 1)] as const,
    );
    return {
      statement: sql`${start}SELECT * FROM (${union!}) ${namesOf(width)}${limit}`,
      asLists: true,
      widthOf: (row) => places[Number((row as unknown[])[0])].length,
      split(result) {
        const records = parts.map((): AnyObject[] => []);
        for (let index = 0; index < result.length; index++) {
          const row = result[index] as Record<number, unknown>;
          const part = Number(row[0]);
          const [names, columns] = layouts[part];
          const record: AnyObject = {};
          for (let at = 0; at < names.length; at++) record[names[at]] = row[columns[at]];
          records[part].push(record);
        }
        return records;
      },
    };
  },
};

/** An alias that names the part's number, and so many columns, by their places. */
function namesOf(width: number): Sql {
  return raw(`u(${Array.from({ length: width + 1 }, (_, at) => `"${at}"`).join()})`);
}

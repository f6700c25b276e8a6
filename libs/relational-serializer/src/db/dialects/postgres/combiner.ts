import { type AnyObject, groupBy } from '../../../values/objects.js';
import { joinSql, NOTHING, raw, sql, type Sql } from '../../sql/fragment.js';
import {
  type Cell,
  type Cells,
  type Combiner,
  FLAT_BUDGET,
  hasCells,
  listOfCells,
  type Part,
  placeCells,
} from '../combiner.js';

const NULL = raw('NULL');

/** One select of the UNION: a part, with the parts that are joined to it. */
interface Select {
  readonly part: Part;
  readonly joined: readonly Part[];
  /** Its own cells, and then those of each joined part behind one that tells whether it has a row. */
  readonly cells: Cells;
  readonly from: Sql;
}

/** Where a row has the cells of a record. */
interface Layout {
  readonly part: number;
  readonly names: readonly string[];
  readonly columns: readonly number[];
  /** For a joined part, the column that is null unless the record is missing. */
  readonly missing?: number;
}

/**
 * Combines selects with UNION ALL, in which each value keeps its type. Texts share their columns,
 * and so do the cells of one origin.
 */
export const postgresCombiner: Combiner = {
  ...FLAT_BUDGET,
  runsPartsOnce: true,
  joinsParts: true,
  spelling: (text) => `CAST(${text} AS text) COLLATE "C"`,

  combine(parts, maxRows) {
    const limit = raw(` LIMIT ${maxRows + 1}`);
    const ctes = parts
      .filter(({ links }) => hasCells(links))
      .map(
        ({ name, cells, links, source, isPage }) =>
          sql`${raw(name)} AS (SELECT ${listOfCells({ ...cells, ...links })}${source}${isPage ? NOTHING : limit})`,
      );
    const byHolder = groupBy(parts, ({ joinedTo }) => joinedTo?.name);
    const selects = byHolder
      .get(undefined)!
      .filter(({ cells }) => hasCells(cells))
      .map((part) => selectOf(part, byHolder.get(part.name) ?? []));
    const places = placeCells(selects, ({ origin, isText }) => (isText ? 'text' : origin));
    const layouts = selects.map((select, index) => layoutsOf(select, places[index], parts));
    const start = ctes.length > 0 ? sql`WITH ${joinSql(ctes)} ` : NOTHING;
    return {
      statement: sql`${start}${unionOf(selects, places)}${limit}`,
      asLists: true,
      widthOf: (row) => places[selectNumberOf(row)].length,
      split(result) {
        const records = parts.map((): AnyObject[] => []);
        for (let index = 0; index < result.length; index++) {
          const row = result[index] as Record<number, unknown>;
          const ofRow = layouts[selectNumberOf(row)];
          for (let at = 0; at < ofRow.length; at++)
            records[ofRow[at].part].push(recordOf(row, ofRow[at])!);
        }
        return records;
      },
    };
  },
};

function selectOf(part: Part, joined: readonly Part[]): Select {
  if (!hasCells(part.links)) return { part, joined, cells: part.cells, from: part.source };
  const cells: Record<string, Cell> = {};
  const addCells = ({ name, cells: own }: Part): void => {
    for (const cell in own) cells[`${name}.${cell}`] = { ...own[cell], ...raw(`${name}.${cell}`) };
  };
  addCells(part);
  let from = raw(` FROM ${part.name}`);
  for (const other of joined) {
    const { name, joinedTo, source } = other;
    cells[name] = { ...raw(`CASE WHEN ${name}.joined IS NULL THEN '' END`), isText: true };
    addCells(other);
    const rows = sql`SELECT ${listOfCells({ ...other.cells, joined: joinedTo!.key })}${source}`;
    // Each of these rows has a parent. Unlike a LEFT JOIN, a FULL one never runs the subquery for each parent.
    from = sql`${from} FULL JOIN (${rows}) ${raw(`${name} ON ${name}.joined = ${part.name}.${joinedTo!.link}`)}`;
  }
  return { part, joined, cells, from };
}

function unionOf(selects: readonly Select[], places: readonly number[][]): Sql {
  let union: Sql | undefined;
  let width = 0;
  selects.forEach(({ cells, from }, index) => {
    const before = width;
    width = Math.max(width, ...places[index].map((place) => place + 1));
    const items = Array.from({ length: width }, () => NULL);
    Object.values(cells).forEach((cell, at) => {
      items[places[index][at]] = cell.isText ? sql`CAST(${cell} AS text)` : cell;
    });
    // The select's number is text, which the driver does not have to parse. The first needs none.
    const number = raw(index === 0 ? 'CAST(NULL AS text)' : `'${index}'`);
    const select = sql`SELECT ${number}, ${joinSql(items)}${from}`;
    // A column has to meet its first value in the UNION that adds it, or two NULLs would make it text.
    if (union && width > before)
      union = sql`SELECT *${raw(', NULL'.repeat(width - before))} FROM (${union}) ${namesOf(before)}`;
    union = union ? sql`${union} UNION ALL ${select}` : select;
  });
  return sql`SELECT * FROM (${union!}) ${namesOf(width)}`;
}

/** An alias that names the select's number, and so many columns, by their places. */
function namesOf(width: number): Sql {
  return raw(`u(${Array.from({ length: width + 1 }, (_, at) => `"${at}"`).join()})`);
}

function layoutsOf(
  { part, joined }: Select,
  places: readonly number[],
  parts: readonly Part[],
): Layout[] {
  const columns = places.map((place) => place + 1);
  return [part, ...joined].map((one) => {
    const names = Object.keys(one.cells);
    const missing = one === part ? undefined : columns.shift();
    return { part: parts.indexOf(one), names, missing, columns: columns.splice(0, names.length) };
  });
}

function selectNumberOf(row: object): number {
  const number = (row as (string | null)[])[0];
  return number === null ? 0 : +number;
}

function recordOf(
  row: Record<number, unknown>,
  { names, columns, missing }: Layout,
): AnyObject | undefined {
  if (missing !== undefined && row[missing] !== null) return undefined;
  const record: AnyObject = {};
  for (let at = 0; at < names.length; at++) record[names[at]] = row[columns[at]];
  return record;
}

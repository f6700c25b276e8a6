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
      .filter(isNamed)
      .map(
        ({ name, cells, links, source, isPage }) =>
          sql`${raw(name)} AS (SELECT ${listOfCells({ ...cells, ...links })}${source}${isPage ? NOTHING : limit})`,
      );
    const byHolder = groupBy(parts, ({ joinedTo }) => joinedTo?.name);
    const [first, ...rest] = byHolder
      .get(undefined)!
      .filter(({ cells }) => hasCells(cells))
      .map((part) => selectOf(part, byHolder.get(part.name) ?? []));
    // The first two selects bring in types without a subquery, which takes time to plan. Selects
    // that depend on no other keep their order, by which a refused parameter is traced.
    if (ctes.length > 0) rest.sort((a, b) => newTypesIn(b, first) - newTypesIn(a, first));
    const selects = [first, ...rest];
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

/** Whether a part is a common table expression. A page has to be one, since it ends in a LIMIT. */
function isNamed({ links, isPage }: Part): boolean {
  return hasCells(links) || isPage === true;
}

function selectOf(part: Part, joined: readonly Part[]): Select {
  if (!isNamed(part)) return { part, joined, cells: part.cells, from: part.source };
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

/** How many cells of a select are neither text nor of a type that another select has. */
function newTypesIn({ cells }: Select, other: Select): number {
  const known = Object.values(other.cells).map(({ origin }) => origin);
  return Object.values(cells).filter(
    ({ isText, origin }) => !isText && !(origin && known.includes(origin)),
  ).length;
}

function unionOf(selects: readonly Select[], places: readonly number[][]): Sql {
  const rows = selects.map(({ cells }, index) => {
    const row: Cell[] = [];
    Object.values(cells).forEach((cell, at) => (row[places[index][at]] = cell));
    return row;
  });
  const widthUpTo = (end: number): number =>
    Math.max(0, ...rows.slice(0, end).map(({ length }) => length));
  // A column that is no text has to meet a value in the UNION that adds it, since two NULLs make text.
  const startsAnew = (index: number): boolean =>
    index > 1 && rows[index].slice(widthUpTo(index)).some(({ isText }) => !isText);
  let union: Sql | undefined;
  let width = 0;
  selects.forEach(({ from }, index) => {
    if (index === 0 || startsAnew(index)) {
      const before = width;
      const next = rows.findIndex((_, at) => at > index && startsAnew(at));
      width = widthUpTo(next < 0 ? rows.length : next);
      union &&= sql`SELECT *${raw(nullsAt(before, width))} FROM (${union}) u`;
    }
    const items = Array.from({ length: width }, (_, place) => {
      const cell: Cell = rows[index][place] ?? NULL;
      const value = cell.isText ? sql`CAST(${cell} AS text)` : cell;
      return index === 0 ? sql`${value} AS ${raw(`"${place + 1}"`)}` : value;
    });
    // The select's number is text, which the driver does not have to parse. The first needs none.
    const number = raw(index === 0 ? 'NULL AS "0"' : `'${index}'`);
    const select = sql`SELECT ${number}, ${joinSql(items)}${from}`;
    union = union ? sql`${union} UNION ALL ${select}` : select;
  });
  return union!;
}

/** More items of a select list, named by their places. */
function nullsAt(start: number, end: number): string {
  return Array.from({ length: end - start }, (_, at) => `, NULL AS "${start + at + 1}"`).join('');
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

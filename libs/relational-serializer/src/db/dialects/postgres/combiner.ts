import type { Driver } from 'typeorm';
import { postgresTypeParsersOf } from '../../../internals/typeorm.js';
import { isObject, type AnyObject } from '../../../values/objects.js';
import { joinSql, NOTHING, raw, sql, type Sql } from '../../sql/fragment.js';
import {
  FLAT_BUDGET,
  hasCells,
  listOfCells,
  MAX_PACKED_LENGTH,
  type Cells,
  type CombinedSelect,
  type Combiner,
  type Part,
} from '../combiner.js';

type Parser = (text: string) => unknown;

const QUOTE = 34;
const BACKSLASH = 92;
const COMMA = 44;
const ZERO = 48;
const CLOSING_BRACKET = 41;

/**
 * Sends each part as one text of row literals, the first of which holds the types. A literal has
 * each value as the server would send it alone, so the driver's own parsers read it, and nothing
 * is lost as it would be in JSON.
 */
export const postgresCombiner: Combiner = {
  ...FLAT_BUDGET,
  runsPartsOnce: true,
  correlates: true,
  // The server builds no text of more than 1 GB.
  isOverflow: (error) => isObject(error) && error.code === '54000',
  spelling: (text) => `CAST(${text} AS text) COLLATE "C"`,
  combine(parts, maxRows) {
    const limit = raw(` LIMIT ${maxRows + 1}`);
    const selectOf = ({ cells, links, source, isPage }: Part): Sql =>
      sql`SELECT ${listOfCells({ ...cells, ...links })}${source}${isPage ? NOTHING : limit}`;
    return (parts[0].isOuterRow ? besideOneRow : sideBySide)(parts, selectOf);
  },
};

/** Each part as a common table expression. */
function sideBySide(parts: readonly Part[], selectOf: (part: Part) => Sql): CombinedSelect {
  const ctes = parts.map((part) => sql`${raw(part.name)} AS (${selectOf(part)})`);
  const texts = parts.flatMap(({ name, cells }) =>
    hasCells(cells)
      ? `(SELECT ${typesOf(cells)} FROM ${name} LIMIT 1) || (SELECT ${rowsOf(cells)} FROM ${name}) AS ${name}`
      : [],
  );
  const read = readerOf(parts);
  return {
    statement: sql`WITH ${joinSql(ctes)} SELECT ${raw(texts.join(', '))}`,
    split: ([row], driver) => read(row, driver),
  };
}

/**
 * One row as it is, with the other parts as subqueries of it. Planning is most of the work for so
 * few rows, and this takes a third less. A window gives the types with the rows, but costs more for each.
 */
function besideOneRow(
  [top, ...parts]: readonly Part[],
  selectOf: (part: Part) => Sql,
): CombinedSelect {
  const names = Object.keys(top.cells);
  const texts = parts.map((part) => {
    const { name, cells, links } = part;
    const from = hasCells(links) ? raw(name) : sql`(${selectOf(part)}) ${raw(name)}`;
    const text = raw(`${typesOf(cells)} || ${rowsOf(cells, ' OVER ()')}`);
    return sql`(SELECT ${text} FROM ${from} LIMIT 1) AS ${raw(name)}`;
  });
  const ctes = parts
    .filter(({ links }) => hasCells(links))
    .map((part) => sql`${raw(part.name)} AS (${selectOf(part)})`);
  const columns = names.map((_, at) => `x${at}`);
  const own = names.map((name, at) => raw(`${top.name}.${name} AS ${columns[at]}`));
  const from = sql` FROM (${selectOf(top)}) ${raw(top.name)}`;
  const read = readerOf(parts);
  return {
    statement:
      ctes.length > 0
        ? sql`SELECT ${joinSql(own)}, below.*${from}, LATERAL (WITH ${joinSql(ctes)} SELECT ${joinSql(texts)}) below`
        : sql`SELECT ${joinSql([...own, ...texts])}${from}`,
    split([row], driver) {
      if (!row) return [[], ...parts.map(() => [])];
      const record: AnyObject = {};
      names.forEach((name, at) => (record[name] = row[columns[at]]));
      const below = read(row, driver);
      return below && [[record], ...below];
    },
  };
}

/** COALESCE turns a domain into its base type, which is what the server tells a driver. */
function typesOf(cells: Cells): string {
  const types = Object.keys(cells).map((cell) => `pg_typeof(COALESCE(${cell}, NULL))::oid`);
  return `ROW(${types.join()})::text`;
}

function rowsOf(cells: Cells, window = ''): string {
  const literal = `ROW(${Object.keys(cells).join()})::text`;
  return `left(string_agg(${literal}, '')${window}, ${MAX_PACKED_LENGTH})`;
}

/** Builds the function that reads the texts of some parts, unless one was cut. */
function readerOf(
  parts: readonly Part[],
): (row: AnyObject, driver: Driver) => AnyObject[][] | undefined {
  const layout = parts.map(({ name, cells }) => [name, Object.keys(cells)] as const);
  return (row, driver) =>
    layout.some(([name]) => String(row[name]).length >= MAX_PACKED_LENGTH)
      ? undefined
      : layout.map(([name, cells]) => readPart(row[name] as string | null, cells, driver));
}

function readPart(text: string | null, names: string[], driver: Driver): AnyObject[] {
  if (!text) return [];
  const types = postgresTypeParsersOf(driver);
  // The text starts with the numbers of the types, as in `(23,1043)`.
  const parsers: Parser[] = [];
  let at = 0;
  while (parsers.length < names.length) {
    let oid = 0;
    for (let code; (code = text.charCodeAt(++at)) >= ZERO;) oid = oid * 10 + code - ZERO;
    parsers.push(types.getTypeParser(oid));
  }
  return readRows(text, at + 1, names, parsers);
}

/** Reads literals such as `(1,,"a ""b""")`, in which nothing at all stands for null. */
function readRows(text: string, start: number, names: string[], parsers: Parser[]): AnyObject[] {
  const records: AnyObject[] = [];
  // Between two values, `at` is on a comma or a bracket.
  for (let at = start; at < text.length; at++) {
    const record: AnyObject = {};
    for (let cell = 0; cell < names.length; cell++) {
      let from = ++at;
      let code = text.charCodeAt(at);
      if (code !== QUOTE) {
        while (code !== COMMA && code !== CLOSING_BRACKET && at < text.length)
          code = text.charCodeAt(++at);
        record[names[cell]] = at === from ? null : parsers[cell](text.slice(from, at));
        continue;
      }
      let hasEscapes = false;
      for (from = ++at; at < text.length; at++) {
        code = text.charCodeAt(at);
        if (code !== QUOTE && code !== BACKSLASH) continue;
        // A quote or a backslash inside a value is doubled.
        if (text.charCodeAt(++at) !== code) break;
        hasEscapes = true;
      }
      const value = text.slice(from, at - 1);
      record[names[cell]] = parsers[cell](hasEscapes ? undoubled(value) : value);
    }
    records.push(record);
  }
  return records;
}

/** Works on bytes, since V8 keeps an object for each piece of a text that is joined or replaced. */
function undoubled(value: string): string {
  const bytes = Buffer.from(value);
  let length = 0;
  for (let at = 0; at < bytes.length; at++) {
    const byte = (bytes[length++] = bytes[at]);
    if (byte === QUOTE || byte === BACKSLASH) at++;
  }
  return bytes.toString('utf8', 0, length);
}

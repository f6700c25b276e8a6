import type { Driver } from 'typeorm';
import { postgresTypeParsersOf } from '../../internals/typeorm.js';
import { isObject, type AnyObject } from '../../values/objects.js';
import { joinSql, NOTHING, raw, sql } from '../sql/fragment.js';
import {
  FLAT_BUDGET,
  hasCells,
  listOfCells,
  MAX_PACKED_LENGTH,
  type Combiner,
} from './combiner.js';

type Parser = (text: string) => unknown;

const QUOTE = 34;
const BACKSLASH = 92;
const COMMA = 44;
const CLOSING_BRACKET = 41;

/**
 * Sends each part as one text of row literals, the first of which holds the types. A literal has
 * each value as the server would send it alone, so the driver's own parsers read it, and nothing
 * is lost as it would be in JSON.
 */
export const postgresCombiner: Combiner = {
  ...FLAT_BUDGET,
  runsPartsOnce: true,
  // The server builds no text of more than 1 GB.
  isOverflow: (error) => isObject(error) && error.code === '54000',
  spelling: (text) => `CAST(${text} AS text) COLLATE "C"`,
  combine(parts, maxRows) {
    const limit = raw(` LIMIT ${maxRows + 1}`);
    const ctes = parts.map(
      ({ name, cells, links, source, isPage }) =>
        sql`${raw(name)} AS (SELECT ${listOfCells({ ...cells, ...links })}${source}${isPage ? NOTHING : limit})`,
    );
    const texts = parts.flatMap(({ name, cells }) => {
      if (!hasCells(cells)) return [];
      const names = Object.keys(cells);
      // COALESCE turns a domain into its base type, which is what the server tells a driver.
      const types = names.map((cell) => `pg_typeof(COALESCE(${cell}, NULL))::oid`);
      const rows = `SELECT left(string_agg(ROW(${names.join()})::text, ''), ${MAX_PACKED_LENGTH}) FROM ${name}`;
      return `(SELECT ROW(${types.join()})::text FROM ${name} LIMIT 1) || (${rows}) AS ${name}`;
    });
    const layout = parts.map(({ name, cells }) => [name, Object.keys(cells)] as const);
    return {
      statement: sql`WITH ${joinSql(ctes)} SELECT ${raw(texts.join(', '))}`,
      split([row], driver) {
        const isCut = layout.some(([name]) => String(row[name]).length >= MAX_PACKED_LENGTH);
        if (isCut) return undefined;
        return layout.map(([name, cells]) => readPart(row[name] as string | null, cells, driver));
      },
    };
  },
};

function readPart(text: string | null, names: string[], driver: Driver): AnyObject[] {
  if (!text) return [];
  const types = postgresTypeParsersOf(driver);
  const end = text.indexOf(')');
  const oids = text.slice(1, end).split(',');
  const parsers = oids.map((oid) => types.getTypeParser(Number(oid)));
  return readRows(text, end + 1, names, parsers);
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

import Papa from 'papaparse';
import { SerializerValidationException, validationError } from '../../errors.js';
import { tooMany } from '../../write/input/body-limits.js';
import { formText } from '../body/parsers.js';
import type { ImportRow } from './import-body.js';

/** How far down a file its header may be. */
const HEADER_LINES = 20;
const MAX_HEADER_LENGTH = 100_000;

/** A CSV's cells take far more memory than its text, so their number is bounded before any is made. */
const MAX_CELLS = 2_000_000;

/** A CSV below its header. */
export interface CsvTable {
  readonly header: readonly string[];
  readonly headerLine: number;
  readonly delimiter: string;
  readonly rows: readonly (ImportRow & { readonly sent: readonly string[] })[];
}

/** Splits a CSV into cells. Its header is the line that has the most names which `isKnown`. Empty rows are left out. */
export function parseCsv(
  whole: string,
  isKnown: (name: string) => boolean,
  maxRows: number,
): CsvTable {
  const text = formText(whole);
  const newline = text.includes('\n') ? '\n' : '\r';
  const { start, delimiter } = findHeader(text, newline, isKnown);
  if (countOf(delimiter, text) + countOf(newline, text) > MAX_CELLS)
    throw tooMany(MAX_CELLS, 'cells');
  const headerLine = 1 + countOf(newline, text, 0, start);
  const rows: CsvTable['rows'][number][] = [];
  let header: string[] | undefined;
  let [line, from] = [headerLine, start];
  Papa.parse<string[]>(text.slice(start), {
    delimiter,
    newline,
    fastMode: false,
    step({ data: sent, errors, meta }) {
      const refuse = (message: string): never => {
        throw new SerializerValidationException([
          { path: header ? [rows.length] : [], code: 'invalid', message, line },
        ]);
      };
      if (errors.length > 0)
        refuse('has a quotation mark that is not closed, or not doubled inside its cell');
      const filled = sent.findLastIndex((cell) => cell.trim() !== '') + 1;
      if (!header) header = sent.slice(0, filled);
      else if (filled > 0) {
        if (sent.length < header.length || filled > header.length)
          refuse(
            `has ${Math.max(filled, Math.min(sent.length, header.length))} cells, where the header has ${header.length}`,
          );
        if (rows.push({ index: rows.length, line, sent }) > maxRows) throw tooMany(maxRows, 'rows');
      }
      line += countOf(newline, text, from, (from = start + meta.cursor));
    },
  });
  return { header: header!, headerLine, delimiter, rows };
}

function findHeader(
  text: string,
  newline: string,
  isKnown: (name: string) => boolean,
): { start: number; delimiter: string } {
  let best = { start: 0, delimiter: ',', known: 0 };
  let start = 0;
  for (const line of text.split(newline, HEADER_LINES)) {
    // The parser tells the separator better from this line alone than from a title and decimal commas.
    const { data, meta } = Papa.parse<string[]>(line.slice(0, MAX_HEADER_LENGTH));
    const known = data[0]?.filter(isKnown).length ?? 0;
    if (known > best.known) best = { start, delimiter: meta.delimiter, known };
    // Rows below may hold text that reads like the names of fields.
    if (known > 1) break;
    start += line.length + 1;
  }
  if (best.known > 0) return best;
  throw validationError(
    [],
    'invalid',
    `the file has no header: none of its first ${HEADER_LINES} lines names a field`,
  );
}

function countOf(character: string, text: string, from = 0, to = text.length): number {
  let count = 0;
  for (
    let at = text.indexOf(character, from);
    at >= 0 && at < to;
    at = text.indexOf(character, at + 1)
  )
    count++;
  return count;
}

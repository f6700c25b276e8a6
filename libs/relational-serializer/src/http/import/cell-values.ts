import { invalid, type Problem } from '../../values/problem.js';
import type { ValueType } from '../../values/value-type.js';

/** Turns a cell as people write it into the text that a field takes. What it cannot read it leaves to the field. */
export type CellReader = (cell: string) => string | Problem;

const WHOLE_KINDS = ['integer', 'bigint'];
const NUMBER_KINDS = [...WHOLE_KINDS, 'decimal', 'float'];
const GROUP_SPACES = /(?<=\d)[\s'’](?=\d{3}(?!\d))/g;
const WITH_DECIMAL = {
  '.': /^[+-]?(\d*|[1-9]\d{0,2}(,\d{3})+)(\.\d+)?$/,
  ',': /^[+-]?(\d*|[1-9]\d{0,2}(\.\d{3})+)(,\d+)?$/,
};
type Mark = keyof typeof WITH_DECIMAL;

const MONTHS =
  'january february march april may june july august september october november december'.split(
    ' ',
  );
const DATE =
  /^(?:[a-z]{3,9},\s*)?(\d{1,4}|[a-z]{3,9})(?:st|nd|rd|th)?[\s./,-]+(\d{1,2}|[a-z]{3,9})(?:st|nd|rd|th)?[\s./,-]+(\d{1,4})\.?(?:(?:T|,?\s+)(\d.*))?$/i;
const CLOCK = /^(\d{1,2})((?::\d{2}){1,2}(?:\.\d+)?)\s*([ap])\.?m\.?$/i;
const MIDNIGHT = /^0?0:00(:00(\.0+)?)?Z?$/i;

/**
 * Builds the reader of each column. `1,234` and `03/04/2027` can be read two ways, so each is read as
 * the cells that cannot are written: those of its column, and for numbers else those of the file.
 */
export function cellReaders(
  types: readonly (ValueType | undefined)[],
  rows: readonly (readonly string[])[],
  delimiter: string,
): CellReader[] {
  const evidence = <Way>(at: number, waysOf: (cell: string) => Way[]): Way[] => {
    const found = new Set<Way>();
    for (const cells of rows) {
      const ways = waysOf(cells[at].trim());
      if (ways.length === 1) found.add(ways[0]);
    }
    return [...found];
  };
  const marks = types.map((type, at) =>
    type && NUMBER_KINDS.includes(type.kind) ? evidence(at, marksOf) : undefined,
  );
  const ofFile = [...new Set(marks.flatMap((found) => found ?? []))];
  return types.map((type, at): CellReader => {
    const own = marks[at];
    if (own) {
      const known = own.length > 0 ? own : ofFile;
      // A file with commas between its cells writes numbers as JSON does, unless some cell says otherwise.
      const usual: Mark[] =
        delimiter === ',' && (known.length > 0 || !WHOLE_KINDS.includes(type!.kind)) ? ['.'] : [];
      const forPoints = [...new Set([...known, ...usual])];
      return (cell) => readNumber(cell, cell.includes('.') ? forPoints : known);
    }
    if (type?.kind === 'time') return readClock;
    if (type?.kind !== 'date' && type?.kind !== 'instant') return (cell) => cell;
    const orders = evidence(at, ordersOf);
    return (cell) => readDate(cell, orders, type.kind === 'date');
  });
}

/** The decimal marks under which a cell is a number. */
function marksOf(cell: string): Mark[] {
  const text = cell.replace(GROUP_SPACES, '').replace('−', '-');
  return (['.', ','] as const).filter((mark) => WITH_DECIMAL[mark].test(text));
}

function readNumber(cell: string, known: readonly Mark[]): string | Problem {
  const text = cell.replace(GROUP_SPACES, '').replace('−', '-');
  if (!/[.,]/.test(text)) return text;
  const marks = marksOf(text);
  if (marks.length === 0) return text;
  const [mark, other] = marks.length === 1 ? marks : known;
  if (mark && !other) return text.replaceAll(mark === '.' ? ',' : '.', '').replace(',', '.');
  return invalid(
    `could be ${text.replace(/[.,]/, '')} or have three decimals; write it that way, or as ${text.replace(',', '.')}0`,
  );
}

type Order = 'day first' | 'month first';

/** The orders in which a date of plain numbers, with its year last, may be meant. */
function ordersOf(cell: string): Order[] {
  const [, first, second, year] = DATE.exec(cell) ?? [];
  if (year?.length !== 4 || !/^\d\d?$/.test(first) || !/^\d+$/.test(second)) return [];
  return [
    ...(Number(second) <= 12 ? ['day first' as const] : []),
    ...(Number(first) <= 12 ? ['month first' as const] : []),
  ];
}

function readDate(cell: string, known: readonly Order[], isDateAlone: boolean): string | Problem {
  const [, first, second, third, clock] = DATE.exec(cell) ?? [];
  if (first === undefined) return cell;
  const numberOf = (part: string): number =>
    /\d/.test(part)
      ? Number(part)
      : MONTHS.findIndex((name) => name.startsWith(part.toLowerCase())) + 1;
  let parts = [first, second, third];
  if (!/^\d{4}$/.test(first)) {
    if (third.length !== 4) return invalid('has no year of four digits; write it as YYYY-MM-DD');
    const orders = ordersOf(cell);
    const isOpen = orders.length === 2 && Number(first) !== Number(second);
    if (isOpen && known.length !== 1)
      return invalid('could have its day or its month first; write it as YYYY-MM-DD');
    const isMonthFirst = !/\d/.test(first) || (isOpen ? known : orders)[0] === 'month first';
    parts = isMonthFirst ? [third, first, second] : [third, second, first];
  }
  const day = parts.map((part) => String(numberOf(part)).padStart(2, '0')).join('-');
  const time = clock && readClock(clock);
  return !time || (isDateAlone && MIDNIGHT.test(time))
    ? day
    : `${day}T${time.replace(/\s*(UTC|GMT)$/i, 'Z')}`;
}

function readClock(cell: string): string {
  const [, hours, rest, half] = CLOCK.exec(cell) ?? [];
  if (!half || Number(hours) > 12) return cell;
  return `${String((Number(hours) % 12) + (/p/i.test(half) ? 12 : 0)).padStart(2, '0')}${rest}`;
}

// Parsing is a large share of reading many rows. These stand in for two of `pg`'s own parsers, and
// never for one that the app has set.

/** Turns the text that the server sends into a value. */
export type Parser = (text: string) => unknown;

const TIMESTAMPTZ = 1184;

/** An instant in the years 1000 to 9999, in a zone of whole hours. */
const COMMON_INSTANT = /^[1-9]\d{3}-\d\d-\d\d \d\d:\d\d:\d\d(\.\d{1,6})?[+-]\d\d$/;

const INSTANT_IN_UTC = /^\d{4}-\d\d-\d\d \d\d:\d\d:\d\d(?:\.\d+)?\+00$/;
const POWERS_OF_TEN = [1, 10, 100, 1000, 10_000, 100_000, 1_000_000];

const standIns = new WeakMap<Parser, Parser | null>();

/** The fastest way to what a column's parser gives. There is none where that is the text itself. */
export function fastestLike(parser: Parser, oid: number): Parser | undefined {
  let standIn = standIns.get(parser);
  if (standIn === undefined) standIns.set(parser, (standIn = standInFor(parser)));
  // The parser of instants also reads dates and local times, which it is left with.
  return standIn === null ? undefined : oid === TIMESTAMPTZ ? standIn : parser;
}

/** Whether a parser of instants is `pg`'s own. */
export function parsesInstantsAsUsual(parser: Parser): boolean {
  return (fastestLike(parser, TIMESTAMPTZ) ?? parser) !== parser;
}

/** The JSON of the `Date` that `pg` would make of an instant, if the server has sent that in UTC. */
export function isoTextOf(text: string): string | undefined {
  if (!INSTANT_IN_UTC.test(text)) return undefined;
  const digits = text.length >= 26 ? text.slice(20, 23) : text.slice(20, -3).padEnd(3, '0');
  return `${text.slice(0, 10)}T${text.slice(11, 19)}.${digits}Z`;
}

function standInFor(parser: Parser): Parser | null {
  if (parser.name === 'noParse' && parser(' a ') === ' a ') return null;
  const sample = '2020-07-15 12:30:45.678901+02';
  const theirs = parser.name === 'parseDate' ? parser(sample) : undefined;
  if (theirs?.constructor !== Date || Number(theirs) !== Number(parseInstant(sample)))
    return parser;
  return (text) => (COMMON_INSTANT.test(text) ? parseInstant(text) : parser(text));
}

function parseInstant(text: string): Date {
  const zone = text.length - 3;
  const offset = digitsAt(text, zone + 1, text.length) * (text[zone] === '-' ? -1 : 1);
  const fraction = zone > 20 ? digitsAt(text, 20, zone) / POWERS_OF_TEN[zone - 20] : 0;
  return new Date(
    Date.UTC(
      digitsAt(text, 0, 4),
      digitsAt(text, 5, 7) - 1,
      digitsAt(text, 8, 10),
      digitsAt(text, 11, 13) - offset,
      digitsAt(text, 14, 16),
      digitsAt(text, 17, 19),
      1000 * fraction,
    ),
  );
}

function digitsAt(text: string, start: number, end: number): number {
  let number = 0;
  for (let at = start; at < end; at++) number = number * 10 + text.charCodeAt(at) - 48;
  return number;
}

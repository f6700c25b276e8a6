import { bind, raw, sql } from '../../sql/fragment.js';
import type { Dialect } from '../dialect.js';
import { INSTANT_PATTERN, NUMBER_PATTERN, type JsonAccess } from '../list-traits.js';

/** The collations under which `LOWER` changes only ASCII letters. */
const ASCII_COLLATIONS = ['C', 'POSIX', 'ucs_basic'];

/**
 * Both sides are put in lower case under one collation, or they would differ in which letters have
 * a case. `LIKE` itself refuses a nondeterministic collation, which the default never is.
 */
export const likeInLowerCase: Dialect['likeInLowerCase'] = (value, pattern, collation) => {
  // `LOWER` drops the spaces that pad a CHAR, which a response shows. `concat` keeps them.
  const text = String(pattern.values[0]).endsWith(' %') ? sql`concat(${value})` : value;
  const isAscii = collation !== undefined && ASCII_COLLATIONS.includes(collation);
  // This form can use an index on `lower(column)`, as the next can under the default collation.
  if (isAscii && /^[ -~]*$/.test(String(pattern.values[0])))
    return sql`LOWER(${text}) LIKE LOWER(${pattern})`;
  if (isAscii || !collation) return sql`LOWER(${text} COLLATE "default") LIKE LOWER(${pattern})`;
  const own = raw(`"${collation.replaceAll('"', '""')}"`);
  return sql`LOWER(${text}) COLLATE "default" LIKE LOWER(CAST(${pattern} AS text) COLLATE ${own}) COLLATE "default"`;
};

/** `extra_float_digits` may cut a float's text, so its bytes are selected, as those of a record. */
export const postgresFloats: Dialect['exactFloats'] = {
  select: (value) =>
    sql`CASE WHEN pg_typeof(${value}) IN ('real', 'double precision') THEN encode(record_send(ROW(${value})), 'hex') END`,
  read(selected) {
    // The number of fields, the type and the length come first.
    const bytes = Buffer.from(String(selected), 'hex').subarray(12);
    return bytes.length === 4 ? bytes.readFloatBE() : bytes.readDoubleBE();
  },
};

/** PostgreSQL's JSON operators, as an index on `(prefs ->> 'theme')` has them. */
export const postgresJson: JsonAccess = {
  columnType: 'jsonb',
  valueAt(document, keys, form) {
    const quoted = keys.map((key) => `'${key}'`);
    const holder = [`CAST(${document} AS jsonb)`, ...quoted.slice(0, -1)].join(' -> ');
    const text = `${holder} ->> ${quoted.at(-1)}`;
    if (form === 'text') return text;
    if (form === 'json') return `NULLIF(${holder} -> ${quoted.at(-1)}, 'null')`;
    if (form === 'instant')
      return `CASE WHEN ${text} ~ '${INSTANT_PATTERN}' THEN ${inUtc(text)} END`;
    return `CASE WHEN ${text} ~ '${NUMBER_PATTERN}' THEN CAST(${text} AS numeric) END`;
  },
  hasItem: (list, item) => sql`CAST(${list} AS jsonb) @> ${bind(JSON.stringify([item]))}`,
};

/** A cast would round the fraction of a second, and read a text with no zone in that of the session. */
function inUtc(instant: string): string {
  const cut = `regexp_replace(${instant}, '(?<=[.][0-9]{3})[0-9]+', '')`;
  const zoned = `${cut} || CASE WHEN substr(${instant}, 11) ~ '[-+Z]' THEN '' ELSE ' Z' END`;
  return `to_char(CAST(${zoned} AS timestamptz) AT TIME ZONE 'UTC', 'YYYY-MM-DD"T"HH24:MI:SS.MS"Z"')`;
}

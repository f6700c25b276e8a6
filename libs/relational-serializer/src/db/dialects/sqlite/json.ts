import { bind, sql } from '../../sql/fragment.js';
import { jsonPathOf, type JsonAccess } from '../list-traits.js';

/** SQLite's JSON functions. */
export const sqliteJson: JsonAccess = {
  columnType: 'simple-json',
  valueAt(document, keys, form) {
    const path = `'${jsonPathOf(keys)}'`;
    const type = `json_type(${document}, ${path})`;
    const [json, value] = [`${document} -> ${path}`, `${document} ->> ${path}`];
    if (form === 'json') return `NULLIF(${json}, 'null')`;
    if (form === 'text')
      return `CASE ${type} WHEN 'text' THEN ${value} ELSE NULLIF(${json}, 'null') END`;
    if (form === 'instant') return inUtc(`(${value})`);
    // A comparison with a number turns text into one only if all of it is a number.
    const number = `CAST(${value} AS NUMERIC)`;
    return `CASE WHEN ${type} IN ('integer', 'real', 'text') AND ${number} = ${value} THEN ${number} END`;
  },
  hasItem(list, item) {
    const json = bind(JSON.stringify(item));
    const isItem = sql`rs_item.type = json_type(${json}) AND rs_item.atom = ${json} ->> '$'`;
    // `json_each` has columns of its own, but the list is named through its table's alias.
    return sql`(json_type(${list}) = 'array' AND EXISTS (SELECT 1 FROM json_each(${list}) rs_item WHERE ${isItem}))`;
  },
};

/** `strftime` alone would round the fraction of a second, take 'now' or 30 February, and need the zone's colon. */
function inUtc(text: string): string {
  const zone = `ltrim(substr(${text}, 11), 'T :.0123456789')`;
  const clock = `substr(${text}, 1, min(23, length(${text}) - length(${zone})))`;
  const minutes = `substr(replace(${zone}, ':', '') || '00', 4, 2)`;
  const offset = `CASE WHEN ${zone} IN ('', 'Z') THEN '' ELSE substr(${zone}, 1, 3) || ':' || ${minutes} END`;
  const day = `substr(${text}, 1, 10)`;
  return `CASE WHEN date(${day}, '+0 days') = ${day} THEN strftime('%Y-%m-%dT%H:%M:%fZ', ${clock} || ${offset}) END`;
}

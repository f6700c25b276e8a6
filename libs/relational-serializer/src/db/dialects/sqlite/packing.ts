import { isObject } from '../../../values/objects.js';
import type { Packing } from '../union-combiner.js';

/** A value that JSON would round or refuse, as text. */
type Spelled = { real: string; blob?: undefined } | { blob: string };

/**
 * Sends each column as one JSON list, which `sqlite3` hands over several times faster than rows.
 * Any column may hold any type in SQLite, so each value is asked for its own.
 */
export const sqlitePacking: Packing = {
  pack: (column) =>
    `json_group_array(CASE typeof(${column})` +
    ` WHEN 'real' THEN json_object('real', printf('%!.20e', ${column}))` +
    ` WHEN 'blob' THEN json_object('blob', hex(${column})) ELSE ${column} END)`,
  hasValues: (packed) => `${packed} <> '[]'`,
  // SQLite refuses a blob of 2 GiB before it allocates any of it.
  checked: (packed, maxLength) =>
    `CASE WHEN length(${packed}) > ${maxLength} THEN zeroblob(length(${packed}) + ${2 ** 31}) ELSE ${packed} END`,
  isOverflow: (error) => isObject(error) && error.code === 'SQLITE_TOOBIG',
  unpack(packed) {
    const values = JSON.parse(packed as string) as unknown[];
    for (let index = 0; index < values.length; index++) {
      const value = values[index];
      if (typeof value === 'object' && value !== null) values[index] = read(value as Spelled);
    }
    return values;
  },
};

function read(value: Spelled): unknown {
  if (value.blob !== undefined) return Buffer.from(value.blob, 'hex');
  return Number(value.real.replace('Inf', 'Infinity'));
}

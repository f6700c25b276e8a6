/** A piece of SQL. Values travel beside the text, never in it. */
export interface Sql {
  readonly text: string;
  readonly values: readonly unknown[];
}

/** Stands for a bound value until the driver's own placeholder is known. */
export const SLOT = '\0';

/**
 * The alias of a statement's first table, and the start of every other alias. It is one that the
 * subquery of a `Raw` or a `@VirtualColumn` is unlikely to use, as it would hide ours.
 */
export const ROOT_ALIAS = 'rs_';

const NO_VALUES: readonly unknown[] = [];

/** Trusted text: keywords and escaped names, never a client's input. */
export function raw(text: string): Sql {
  return { text, values: NO_VALUES };
}

/** A bound parameter. */
export function bind(value: unknown): Sql {
  return { text: SLOT, values: [value] };
}

/** Bound parameters, separated by commas. */
export function bindAll(values: readonly unknown[]): Sql {
  return { text: `${SLOT},`.repeat(values.length - 1) + SLOT, values };
}

/** Composes pieces. It takes no strings, so a value cannot slip into the text. */
export function sql(texts: TemplateStringsArray, ...pieces: Sql[]): Sql {
  let text = texts[0];
  let values = NO_VALUES;
  for (let index = 0; index < pieces.length; index++) {
    const piece = pieces[index];
    text += piece.text + texts[index + 1];
    if (piece.values.length > 0) {
      values = values.length > 0 ? values.concat(piece.values) : piece.values;
    }
  }
  return { text, values };
}

/** Pieces with a separator between them. */
export function joinSql(pieces: readonly Sql[], separator = ', '): Sql {
  const values: unknown[] = [];
  let text = '';
  for (let at = 0; at < pieces.length; at++) {
    const piece = pieces[at];
    text += at > 0 ? separator + piece.text : piece.text;
    for (let index = 0; index < piece.values.length; index++) values.push(piece.values[index]);
  }
  return { text, values };
}

/** A piece within a text that may name it any number of times. */
export function wrapSql(piece: Sql, wrap: (expression: string) => string): Sql {
  const mark = '\x01';
  const parts = wrap(mark).split(mark);
  return { text: parts.join(piece.text), values: parts.slice(1).flatMap(() => piece.values) };
}

/** No text at all. */
export const NOTHING = raw('');
/** A condition that every row meets. */
export const TRUE = raw('1=1');
/** A condition that no row meets. */
export const FALSE = raw('1=0');

/** All of the conditions. */
export function and(conditions: readonly Sql[]): Sql {
  if (conditions.includes(FALSE)) return FALSE;
  const real = conditions.includes(TRUE) ? conditions.filter((one) => one !== TRUE) : conditions;
  if (real.length <= 1) return real[0] ?? TRUE;
  const { text, values } = joinSql(real, ' AND ');
  return { text: `(${text})`, values };
}

/** Any of the conditions. */
export function or(conditions: readonly Sql[]): Sql {
  if (conditions.includes(TRUE)) return TRUE;
  const real = conditions.filter((condition) => condition !== FALSE);
  if (real.length <= 1) return real[0] ?? FALSE;
  // Halves keep the expression shallow: SQLite refuses one that is 1,000 deep.
  const half = real.length >> 1;
  return sql`(${or(real.slice(0, half))} OR ${or(real.slice(half))})`;
}

/** A WHERE clause, or nothing where every row passes. */
export function whereClause(conditions: readonly Sql[]): Sql {
  const all = and(conditions);
  return all === TRUE ? NOTHING : sql` WHERE ${all}`;
}

/** Whether a column's value is `() => 'SQL'`, which TypeORM writes into the statement as it is. */
export function isSqlExpression(value: unknown): value is () => string {
  return typeof value === 'function';
}

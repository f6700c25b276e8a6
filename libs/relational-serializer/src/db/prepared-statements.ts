import { createHash } from 'node:crypto';
import type { DataSource } from 'typeorm';
import { logWarning } from '../errors.js';
import type { RowMeter } from '../internals/diverted.js';
import type { PgStatement } from '../internals/pg.js';
import { BoundedCache } from '../values/bounded-cache.js';
import type { Dialect, DriverError } from './dialects/dialect.js';
import { SLOT, type Sql } from './sql/fragment.js';
/** A statement as a driver takes it. */
export type Statement = PgStatement;

/** How many characters of statements are kept, and the longest one. */
const MAX_KEPT_LENGTH = 2 ** 21;
const MAX_LENGTH = 2 ** 16;
/** A plan that is made for any list counts on about ten items. */
const MAX_ITEMS = 250;
/** A plan that is made for any search lowers the case of its words again for each row. */
const SEARCHES = / I?LIKE /;

const GIVEN_UP =
  'The database does not keep prepared statements from one use to the next, as behind some ' +
  'connection poolers, so none is prepared from now on. Remove `preparedStatements: true`';

interface Kept {
  readonly text: string;
  isRepeated: boolean;
  /** `null` for one that is never prepared. */
  name?: string | null;
}

/** A prepared statement no longer fits its tables, or the server has lost it. Sent anew, it may well work. */
export class StaleStatement extends Error {
  constructor(cause: unknown) {
    super('A prepared statement is out of date', { cause });
  }
}

/** The statements that a data source has sent lately, and the names under which repeated ones are prepared. */
export class PreparedStatements {
  /** The module's option. */
  isWanted?: boolean;
  /** Whether connections lead straight to the server. A pooler may hand each transaction another session. */
  isDirect = false;
  private version = 0;
  private readonly kept = new BoundedCache<string, Kept>(
    MAX_KEPT_LENGTH,
    ({ length }) => length + 100,
  );

  constructor(
    private readonly dataSource: DataSource,
    private readonly dialect: Dialect,
  ) {}

  /** A statement with the driver's placeholders and, from its second use on, with a name. */
  statementOf({ text: given, values }: Sql, asLists?: boolean, meter?: RowMeter): Statement {
    let kept = given.length > MAX_LENGTH ? undefined : this.kept.get(given);
    if (kept) kept.isRepeated = true;
    else {
      kept = {
        text: this.withPlaceholders(this.dialect.longSorts?.allow(given) ?? given),
        isRepeated: false,
      };
      if (given.length <= MAX_LENGTH) this.kept.set(given, kept);
    }
    const { version, isDirect } = this;
    const { flights, keepsStatements = false } = this.dialect;
    const isWanted = flights
      ? (this.isWanted ?? isDirect)
      : keepsStatements && (this.isWanted ?? true);
    const isPrepared = kept.isRepeated && isWanted && !values.some(isLongList);
    const name = (isPrepared && nameOf(kept)) || undefined;
    // A pooler that prepares for its clients knows a statement by its text, and would keep the stale one.
    const text = name && !isDirect && version > 0 ? `${kept.text} /* ${version} */` : kept.text;
    return {
      text,
      values,
      name: name && !isDirect ? `${name}_${version}` : name,
      version,
      asLists,
      meter,
    };
  }

  /** Whether a statement that the server had from before has failed for that reason. Every statement is then prepared anew. */
  isStale(error: DriverError): boolean {
    const { isLost, isStale } = this.dialect.flights!;
    if (!isLost(error) && !isStale(error)) return false;
    this.version++;
    if (isLost(error) && !this.isDirect && this.isWanted) {
      this.isWanted = false;
      logWarning(GIVEN_UP);
    }
    return true;
  }

  private withPlaceholders(text: string): string {
    const { driver } = this.dataSource;
    if (driver.createParameter('p', 0) === '?') return text.split(SLOT).join('?');
    let [done, from, count] = ['', 0, 0];
    for (let at = text.indexOf(SLOT); at >= 0; at = text.indexOf(SLOT, (from = at + 1)))
      done += text.slice(from, at) + driver.createParameter(`p${count}`, count++);
    return done + text.slice(from);
  }
}

function isLongList(value: unknown): boolean {
  return Array.isArray(value) && value.length > MAX_ITEMS;
}

/** A pooler may mix the statements of several apps, so one name must never mean two texts. */
function nameOf(kept: Kept): string | null {
  if (kept.name === undefined)
    kept.name = SEARCHES.test(kept.text)
      ? null
      : `rs_${createHash('sha256').update(kept.text).digest('base64url')}`;
  return kept.name;
}

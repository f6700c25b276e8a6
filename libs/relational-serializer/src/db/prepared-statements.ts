import { createHash } from 'node:crypto';
import { logWarning } from '../errors.js';
import { BoundedCache } from '../values/bounded-cache.js';

/** The most statements that get a name. Each takes memory on every connection until that closes. */
const MAX_NAMES = 100;

const REFUSED =
  'The database does not keep prepared statements from one use to the next, as behind some ' +
  'connection poolers, so none is prepared from now on. Turn `preparedStatements` off';

/** The names under which a data source's repeated statements are prepared. */
export class PreparedStatements {
  private readonly names = new Map<string, string>();
  private readonly seenOnce = new BoundedCache<string, true>(MAX_NAMES);
  private isRefused = false;

  /** A statement's name, from its second use on. */
  nameOf(text: string): string | undefined {
    if (this.isRefused) return undefined;
    const known = this.names.get(text);
    if (known || this.names.size === MAX_NAMES) return known;
    if (!this.seenOnce.get(text)) return void this.seenOnce.set(text, true);
    // A pooler may mix the statements of several apps, so one name must never mean two texts.
    const name = `rs_${createHash('sha256').update(text).digest('base64url')}`;
    this.names.set(text, name);
    return name;
  }

  /** Stops preparing, as the server has lost a statement or has it already. */
  giveUp(): void {
    if (!this.isRefused) logWarning(REFUSED);
    this.isRefused = true;
  }
}

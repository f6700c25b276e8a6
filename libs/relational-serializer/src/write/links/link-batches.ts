import { Budget } from '../../db/budget.js';
import { Row } from '../../db/entities/row.js';
import { bindValues, type Column } from '../../db/schema/column.js';
import { followsSameKey, foreignKeysTo, type Join, reverseJoin } from '../../db/schema/table.js';
import { allOf, type Condition } from '../../db/sql/conditions.js';
import { and, or, raw, sql, type Sql } from '../../db/sql/fragment.js';
import type { RelationQuery } from '../../plan/model/plan.js';
import { memoField } from '../../values/memo.js';
import type { AnyObject } from '../../values/objects.js';
import type { DroppedRow } from '../model/changes.js';
import type { StoredLink } from '../model/stored-link.js';
import type { WriteContext } from '../model/write-context.js';
import { fetchStoredLinks, type LinkQuery, type Reading } from './stored-links.js';

/** The most rows of one relation that a delete or a restore reads at once. */
const BATCH_SIZE = 2500;
/** The keys of so many parents fit one statement on any database. */
const PARENTS = 250;

/** A batch takes this share of what a request may hold, since those of owned rows' own rows lie within it. */
const SHARE = 1 / 4;

class TooManyLinks extends Error {}

/** One batch of some parents' links, with the write that is to carry it out. */
export interface LinkBatch {
  readonly write: WriteContext;
  readonly parents: readonly DroppedRow[];
  readonly found: StoredLink[][];
}

/** Reads the links of some parents, unless they are so many that they had better go in batches. */
export async function linksIfFew(
  write: WriteContext,
  { context }: Pick<Reading, 'context'>,
  relationQuery: RelationQuery,
  parents: readonly DroppedRow[],
  query: LinkQuery,
): Promise<StoredLink[][] | undefined> {
  const { session } = write;
  const rows = new Budget(sizeOf(write), () => new TooManyLinks(), session.bounds.rows);
  const few = canGoInBatches(write, relationQuery)
    ? session.with({ rows, bytes: byteBudgetOf(write) })
    : session;
  try {
    return await fetchStoredLinks(
      { session: few, context },
      relationQuery,
      parents.map(({ row }) => row),
      query,
    );
  } catch (error) {
    if (error instanceof TooManyLinks) return undefined;
    throw error;
  }
}

/** Reads those links a batch at a time. Each batch starts past the last one, whichever of its rows are left. */
export async function* linksInBatches(
  write: WriteContext,
  { context }: Pick<Reading, 'context'>,
  relationQuery: RelationQuery,
  all: readonly DroppedRow[],
  query: LinkQuery,
): AsyncGenerator<LinkBatch> {
  let size = sizeOf(write);
  const { primary } = relationQuery.joins[0].to;
  for (let start = 0; start < all.length; start += PARENTS) {
    const parents = all.slice(start, start + PARENTS);
    const rows = parents.map(({ row }) => row);
    for (let condition: Condition | undefined = allOf([]); condition;) {
      const inner = write.forBatch();
      let last: AnyObject | undefined;
      const onRecords = (records: readonly AnyObject[]): void =>
        void (last = records.length < size ? undefined : records.at(-1));
      const bytes = byteBudgetOf(inner);
      const found = await fetchStoredLinks(
        { session: size > 1 ? inner.session.with({ bytes }) : inner.session, context },
        relationQuery,
        rows,
        { ...query, where: condition, batch: { size, onRecords } },
      ).catch((error: unknown) => {
        if (!(error instanceof TooManyLinks)) throw error;
      });
      // Wide rows make smaller batches, and narrow ones after them larger batches again.
      if (!found) {
        size = Math.ceil(size / 8);
        continue;
      }
      if (bytes.used < bytes.max / 4) size = Math.min(2 * size, sizeOf(write));
      condition = last && isPast(primary, new Row(relationQuery.joins[0].to, {}, last));
      yield { write: inner, parents, found };
    }
  }
}

function sizeOf({ settings }: WriteContext): number {
  return Math.min(BATCH_SIZE, Math.ceil(settings.limits.storedRows * SHARE));
}

function byteBudgetOf({ session, settings }: WriteContext): Budget {
  const outer = session.bounds.bytes;
  const max = Math.min(settings.limits.storedBytes * SHARE, (outer?.left ?? Infinity) / 2);
  return new Budget(Math.floor(max), () => new TooManyLinks(), outer);
}

/**
 * `onChange` hears of all rows at once. A foreign key between the rows, or from their parent, has to
 * be cleared before they go, which takes them all too.
 */
function canGoInBatches({ changeLog }: WriteContext, { joins: [join] }: RelationQuery): boolean {
  const { from, to, many } = join;
  const isInTheWay = (key: Join): boolean =>
    [from.name, to.name].includes(key.from.name) &&
    !followsSameKey(key, reverseJoin(join)) &&
    key.relation?.onDelete !== 'SET NULL';
  return (
    !changeLog &&
    many &&
    to.primary.every(({ exact, type }) => exact || type.kind === 'text') &&
    !pointersTo(to, () => foreignKeysTo(to)).some(isInTheWay)
  );
}

const pointersTo = memoField<Join[]>();

function isPast(key: readonly Column[], row: Row): Condition {
  const bound = key.map((column) => bindValues([column], [row.asStored(column)]));
  return (alias) => {
    const compare = (at: number, sign: string): Sql =>
      sql`${key[at].of(alias)} ${raw(sign)} ${bound[at]}`;
    return key
      .slice(0, -1)
      .reduceRight(
        (rest, _, at) => and([compare(at, '>='), or([compare(at, '>'), rest])]),
        compare(key.length - 1, '>'),
      );
  };
}

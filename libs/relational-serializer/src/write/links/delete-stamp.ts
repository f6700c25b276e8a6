import { Row, stampOf } from '../../db/entities/row.js';
import type { Column } from '../../db/schema/column.js';
import type { Table } from '../../db/schema/table.js';
import { raw } from '../../db/sql/fragment.js';
import { cached, flatMap } from '../../values/objects.js';
import { isSoft, type Removal } from '../model/changes.js';
import type { WriteContext } from '../model/write-context.js';

/** Asks for the database's time along with the owned rows of a soft delete, where that saves a round trip. */
export function askTimeAhead(write: WriteContext, table: Table): void {
  const column = table.deleteDate;
  if (column?.type.kind !== 'instant' || !write.session.transaction!.hasFlights) return;
  if (!write.deleteStamp) timeFor(write, table, column).catch(() => undefined);
}

/**
 * Chooses one delete date for all rows that a write soft-deletes, later than that of any row which
 * they own and which was deleted before. A restore tells by it which rows went together.
 */
export async function chooseDeleteStamp(
  write: WriteContext,
  removals: readonly Removal[],
): Promise<void> {
  const columns = flatMap(removals.filter(isSoft), ({ table: { deleteDate } }) =>
    deleteDate?.type.kind === 'instant' ? deleteDate : [],
  );
  const { latestOwnedStamp, deleteStamp, session } = write;
  const hasUnreadRows = removals.some(({ inBatches }) => inBatches);
  const isOneStatement = columns.length === 1 && latestOwnedStamp === undefined;
  if (columns.length === 0 || isOneStatement || deleteStamp) return;
  const { now } = session.schema.dialect;
  // A column with a time zone has to get the true instant, whatever the others make of it.
  const column = columns.find((one) => nowFor(write, one) === now) ?? columns[0];
  let stamp = await timeFor(write, removals[0].table, column);
  const isCoarse = columns.some(({ metadata }) => (metadata.precision ?? 3) < 3);
  if (isCoarse) stamp -= stamp % 1000;
  // A row of a later batch may have been deleted just now.
  const latest = hasUnreadRows ? Math.max(stamp, latestOwnedStamp ?? 0) : latestOwnedStamp;
  if (latest !== undefined) {
    // A stamp of whole seconds may come from a column that holds no more, whatever its entity says.
    const next = isCoarse || latest % 1000 === 0 ? latest - (latest % 1000) + 1000 : latest + 1;
    stamp = Math.max(stamp, next);
  }
  write.deleteStamp = new Date(stamp);
}

function nowFor({ session }: WriteContext, { metadata }: Column): string {
  const { dialect } = session.schema;
  return dialect.nowFor?.(metadata) ?? dialect.now;
}

/** The database's time as a column would hold it, in milliseconds. */
function timeFor(write: WriteContext, table: Table, column: Column): Promise<number> {
  const now = column.selectable(nowFor(write, column));
  return cached((write.databaseTimes ??= new Map<string, Promise<number>>()), now, async () => {
    const [record] = await write.session.select(raw(`SELECT ${now} AS ${column.alias}`));
    return stampOf(new Row(table, {}, record), column)!;
  });
}

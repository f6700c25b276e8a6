import { Row } from '../../orm/entities/row.js';
import type { Column } from '../../orm/schema/column.js';
import { raw } from '../../orm/sql/fragment.js';
import type { Removal } from '../model/changes.js';
import { stampOf } from '../model/stamps.js';
import type { WriteContext } from '../model/write-context.js';

/**
 * Chooses one delete date for all rows that a write soft-deletes, later than that of any row which
 * they own and which was deleted before. A restore tells by it which rows went together.
 */
export async function chooseDeleteStamp(
  write: WriteContext,
  removals: readonly Removal[],
): Promise<void> {
  const columns = removals.flatMap(({ table: { deleteDate } }) =>
    deleteDate?.type.kind === 'instant' ? deleteDate : [],
  );
  const { latestOwnedStamp: latest, deleteStamp, session } = write;
  const isOneStatement = columns.length === 1 && latest === undefined;
  if (columns.length === 0 || isOneStatement || deleteStamp) return;
  const { dialect } = session.schema;
  const nowFor = ({ metadata }: Column): string => dialect.nowFor?.(metadata) ?? dialect.now;
  // A column with a time zone has to get the true instant, whatever the others make of it.
  const column = columns.find((one) => nowFor(one) === dialect.now) ?? columns[0];
  const now = column.selectable(nowFor(column));
  const [record] = await session.select(raw(`SELECT ${now} AS ${column.alias}`));
  let stamp = stampOf(new Row(removals[0].table, {}, record), column)!;
  const isCoarse = columns.some(({ metadata }) => (metadata.precision ?? 3) < 3);
  if (isCoarse) stamp -= stamp % 1000;
  if (latest !== undefined) {
    // A stamp of whole seconds may come from a column that holds no more, whatever its entity says.
    const next = isCoarse || latest % 1000 === 0 ? latest - (latest % 1000) + 1000 : latest + 1;
    stamp = Math.max(stamp, next);
  }
  write.deleteStamp = new Date(stamp);
}

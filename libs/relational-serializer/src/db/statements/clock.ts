import type { Column } from '../schema/column.js';
import type { Session } from '../session.js';
import { raw } from '../sql/fragment.js';

/** Noon in winter and in summer, since two zones may agree for only a part of the year. */
function probes(): number[] {
  const year = new Date().getUTCFullYear();
  return [0, 6].map((month) => Date.UTC(year, month, 15, 12));
}

const DAY = '2020-01-15';

/** The columns of a data source whose dates the driver reads as others than the database means. */
export async function misreadColumns(session: Session): Promise<Column[]> {
  const { schema } = session;
  const { clock, nowFor, now } = schema.dialect;
  if (!clock) return [];
  const columns = schema.dataSource.entityMetadatas
    .flatMap((metadata) => schema.table(metadata).columns)
    .filter(({ isKey, metadata }) => !isKey && !metadata.isArray);
  const stamped = columns.filter(({ type, metadata }) => {
    const { isCreateDate, isUpdateDate, isDeleteDate, onUpdate } = metadata;
    const isByClock =
      isCreateDate ||
      isUpdateDate ||
      isDeleteDate ||
      onUpdate ||
      typeof metadata.default === 'function';
    return type.kind === 'instant' && isByClock && nowFor?.(metadata) !== now;
  });
  const dates = columns.filter(
    ({ type, hasTransformer }) => clock.shiftsDates && type.kind === 'date' && !hasTransformer,
  );
  if (stamped.length + dates.length === 0) return [];

  const times = probes();
  const cells = times.map((time, at) => `${clock.timeAt(time / 1000)} AS t${at}`);
  const [record] = await session.select(
    raw(`SELECT ${cells.join(', ')}, CAST('${DAY}' AS DATE) AS d`),
  );
  const isWrong = ({ fromDatabase }: Column): boolean =>
    times.some((time, at) => {
      const read = fromDatabase!(record[`t${at}`]);
      // A transformer may make anything of it, which only the app can judge.
      return typeof read === 'object' && Number.isFinite(Number(read)) && Number(read) !== time;
    });
  return [
    ...stamped.filter(isWrong),
    ...dates.filter(({ fromDatabase, type }) => type.show!(fromDatabase!(record.d), '') !== DAY),
  ];
}

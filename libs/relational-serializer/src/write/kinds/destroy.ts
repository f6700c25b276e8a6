import { type Row, RowRegistry } from '../../db/entities/row.js';
import type { Join } from '../../db/schema/table.js';
import { inPhase } from '../../telemetry/spans.js';
import { BodyPath } from '../../values/issues.js';
import { planCascade } from '../links/cascade.js';
import type { PlannedWrite } from '../model/changes.js';
import type { WriteContext } from '../model/write-context.js';

/** Plans the deletion of the rows that a destroy names, with their links and the rows they own. */
export function planDestroy(
  write: WriteContext,
  stored: readonly Row[] = [],
): Promise<PlannedWrite> {
  const { boundDto } = write;
  const linked = new RowRegistry<Join[]>();
  const rows = stored.map((row) => ({ row, bodyPath: new BodyPath() }));
  const serializers = { dtos: [boundDto], isImplied: false };
  return inPhase('removals', async () => {
    const { removals, detached } = await planCascade(
      { write, linked },
      {
        table: boundDto.table!,
        rows,
        boundDto,
        serializers,
        forGood: write.request.kind === 'purge' ? [] : undefined,
      },
    );
    return { roots: [], changes: { groups: [], drafts: detached, removals, linked } };
  });
}

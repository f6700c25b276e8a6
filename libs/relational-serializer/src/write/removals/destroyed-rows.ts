import { BodyPath } from '../../input/issues.js';
import type { Row } from '../../orm/entities/row.js';
import type { Join } from '../../orm/schema/table.js';
import type { BoundDto } from '../../plan/model/plan.js';
import { planCascade } from '../links/cascade.js';
import type { Changes } from '../model/changes.js';
import { RowRegistry } from '../model/row-registry.js';
import type { WriteContext } from '../model/write-context.js';

/** Plans the deletion of the rows that a destroy names, with all that goes with them. */
export async function planDestroyedRows(
  write: WriteContext,
  boundDto: BoundDto,
  stored: readonly Row[],
): Promise<Changes> {
  const linked = new RowRegistry<Join[]>();
  const rows = stored.map((row) => ({ row, bodyPath: new BodyPath() }));
  const { removals, detached } = await planCascade(
    { write, linked },
    { table: boundDto.table!, rows, boundDto, serializers: { dtos: [boundDto], isImplied: false } },
  );
  return { groups: [], drafts: detached, removals, linked };
}

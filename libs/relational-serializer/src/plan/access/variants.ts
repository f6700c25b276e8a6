import { metadataOf } from '../../db/entities/hydration.js';
import type { Row } from '../../db/entities/row.js';
import { groupBy } from '../../values/objects.js';
import type { BoundDto } from '../model/plan.js';

/** Splits rows by the DTO of their kind. Without `variants` they all have the DTO itself. */
export function byVariant<Item extends { readonly row: Row }>(
  boundDto: BoundDto,
  items: readonly Item[],
): Map<BoundDto, Item[]> {
  const { variants } = boundDto.plan(['update']);
  return groupBy(items, ({ row }) => {
    const kind = variants && String(metadataOf(row.table, row.entity).discriminatorValue);
    return (kind && variants.byKind.get(kind)) || boundDto;
  });
}

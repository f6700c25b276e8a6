import { entityOrder } from '../../../db/sql/order-by.js';
import { showsStoredValue } from '../../../plan/access/field-access.js';
import { isAlwaysShown, type BoundDto, type Field } from '../../../plan/model/plan.js';
import { planChosenPath } from '../paths/chosen-path.js';
import { planQueryPath } from '../paths/field-path.js';
import { listedPaths, type ListOptions } from '../list-options.js';
import { orderingKeys } from '../ordering.js';
import { isColumnShown } from '../paths/visible-path.js';

/** The name of a value that a list's cursors may hold although some user may not read it, if there is one. */
export function hiddenSortKeyOf(
  boundDto: BoundDto,
  action: string,
  list: ListOptions,
): string | undefined {
  const table = boundDto.table!;
  const isOpen = (field: Field): boolean => isAlwaysShown(field) && showsStoredValue(field);
  // A client can sort only by what it sees, but it may see that through a codec.
  const encoded = listedPaths(list, 'ordering').find((path) =>
    planQueryPath(boundDto, action, path, 'ordering').fields.some(
      (field) => !field.writeOnly && !showsStoredValue(field),
    ),
  );
  const byDefault = orderingKeys(list.defaultOrdering).map((key) => key.replace(/^-/, ''));
  const unseen = byDefault.find((name) =>
    (action === 'list' ? [action, 'retrieve'] : [action]).every((under) => {
      const path = planChosenPath(boundDto, under, name, 'ordering');
      return path.isOfEntity || !path.fields.every(isOpen);
    }),
  );
  const ofEntity = byDefault.length > 0 ? [] : entityOrder(table).map(({ column }) => column!);
  const tie = [...ofEntity, ...table.primary].find(
    (column) => !isColumnShown(boundDto, action, column, isAlwaysShown),
  );
  return encoded ?? unseen ?? tie?.property;
}

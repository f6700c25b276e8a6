import type { EntityManager } from 'typeorm';
import { RowSet } from '../../../../db/entities/row-set.js';
import { Row } from '../../../../db/entities/row.js';
import { copyDigits } from '../../../../db/schema/column.js';
import { selectWhere } from '../../../../db/statements/select.js';
import { targetOf } from '../../../../operation/write.js';
import { isBoundTo } from '../../../../plan/compile/content/relation-query.js';
import { boundsOf } from '../../../../plan/model/limits.js';
import { type Operation, tableOf } from '../../../../plan/operation.js';
import type { AnyObject } from '../../../../values/objects.js';
import { extend } from '../../../../values/objects.js';
import type { RouteRequest } from '../../../route-request.js';
import type { TagFamily } from './tag-family.js';
import { type Sides, stateColumns } from './tracked-fields.js';
import { type State, stateOf, type Values } from './writable-state.js';

/** One field's share of a tag. */
export interface Leaf extends Values {
  readonly path: string;
  /** Its name in the tag, unless every route of the DTO has it alike. */
  readonly part?: string;
}

/** All that the routes of a tag's DTO can write of one row. */
export interface RowState {
  readonly operation: Operation;
  readonly row: Row;
  readonly leaves: readonly Leaf[];
  readonly frozen: State['frozen'];
}

/** Options that choose among a relation's rows. */
const NARROWING = ['filter', 'serializer', 'limit', 'single', 'orderBy', 'source'] as const;

/** Each DTO that writes a family's rows, with the one that a call shows them by. */
export function sidesOf(
  { planner, boundDto: reader }: Operation,
  { dto, writers }: TagFamily,
): Sides[] {
  const table = reader.table!;
  return [
    { writer: planner.root({ dto, table }), reader, isOwn: true, keepsUnread: true },
    ...writers
      .filter((writer) => isBoundTo(writer.dto, table))
      .map(({ dto: other, fields: overrides, isNear }) => ({
        writer: planner.root({ dto: other, table, overrides }),
        reader,
        isOwn: other === dto,
        keepsUnread: isNear,
      })),
  ];
}

/**
 * Reads the state of a handler's row, if it is stored. With `isAsStored` the row's own values count:
 * they are what is shown, even after a later write.
 */
export async function readRowState(
  request: RouteRequest,
  family: TagFamily,
  given: AnyObject,
  { isAsStored, manager }: { isAsStored?: boolean; manager?: EntityManager },
): Promise<RowState | undefined> {
  const { dto, differing } = family;
  const opened = await request.open(
    'retrieve',
    { action: 'retrieve', partial: false, manager },
    dto,
    request.dataSource,
  );
  // The state is let go once it is a tag, so it does not count beside the response.
  const session = opened.session!.with(boundsOf(opened.context, opened.settings.limits));
  const operation = extend(opened, { session });
  const { fields = {} } = operation;
  const table = tableOf(operation);
  const sides = sidesOf(operation, family);
  const columns = [...new Set(sides.flatMap(({ writer }) => stateColumns(operation, writer)))];
  const records = await selectWhere(session, table, targetOf(operation, given).where, {
    columns,
  });
  if (records.length !== 1) return undefined;
  const rows = await RowSet.hydrated(session, table, columns, records);
  const [row] = Row.all(table, rows);
  for (const column of isAsStored ? table.selected : []) {
    if (!column.virtual && column.isLoadedOn(given)) row.set(column, column.read(given));
  }
  if (isAsStored) copyDigits(given, row.entity);

  const isWithin = (path: string, outer: string): boolean => `${path}.`.startsWith(`${outer}.`);
  const leaves = new Map<string, Leaf>();
  const frozen: State['frozen'] = new Map();
  for (const side of sides) {
    const [state] = await stateOf(operation, side, rows);
    for (const [path, rowsFrozen] of state.frozen) frozen.set(path, rowsFrozen);
    for (const [path, values] of state.values) {
      const overrides = Object.entries(fields).flatMap(([outer, override]) =>
        isWithin(path, outer) ? override : [],
      );
      if (leaves.has(path) || overrides.some(({ hidden }) => hidden)) continue;
      const isCommon = side === sides[0] && !differing.some((outer) => isWithin(path, outer));
      // Two routes can compare a field only if they take the same rows, and show them in the same way.
      const narrowing = overrides.flatMap((override) =>
        NARROWING.flatMap((name) =>
          override[name] === undefined ? [] : `${name} ${String(override[name])}`,
        ),
      );
      const part = isCommon ? undefined : [path, values.unreadable.length > 0, ...narrowing].join();
      leaves.set(path, { ...values, path, part });
    }
  }
  return { operation, row, leaves: [...leaves.values()], frozen };
}

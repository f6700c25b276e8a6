import type { Join, Table } from '../../db/schema/table.js';
import type { BoundDto } from '../../plan/model/plan.js';
import type { Settings } from '../../plan/model/settings.js';
import { memoField } from '../../values/memo.js';
import { addTo } from '../../values/objects.js';
import { dependentsOf, goesToTrashToo, isShared } from './cascade.js';

/** The joins from owners down to the rows that they own in any DTO, by the table of those rows. */
interface Ownership {
  readonly all: Map<string, Join[]>;
  /** Those below a table with an update date or a version. */
  readonly touched: Map<string, Join[]>;
  /** Those along which a soft delete goes. */
  readonly trashed: Map<string, Join[]>;
}

const ownerships = memoField<Ownership>();

/** Whether a table has an update date or a version. */
export function hasAutoColumns({ metadata }: Table): boolean {
  return Boolean(metadata.updateDateColumn ?? metadata.versionColumn);
}

/** The joins from all that own the rows of a table. */
export function ownersOf(settings: Settings, table: Table): readonly Join[] {
  return ownershipIn(settings, table).all.get(table.name) ?? [];
}

/** The joins from the owners whose update date or version follows the rows of a table. */
export function touchedOwnersOf(settings: Settings, table: Table): readonly Join[] {
  return ownershipIn(settings, table).touched.get(table.name) ?? [];
}

/** The joins from the owners that take the rows of a table to the trash with them. */
export function trashOwnersOf(settings: Settings, table: Table): readonly Join[] {
  return ownershipIn(settings, table).trashed.get(table.name) ?? [];
}

function ownershipIn({ dtosIn, actions }: Settings, { schema }: Table): Ownership {
  const dtos = dtosIn(schema);
  return ownerships(dtos, () => {
    const ownership: Ownership = { all: new Map(), touched: new Map(), trashed: new Map() };
    const add = (joins: Map<string, Join[]>, join: Join): void => {
      if (!joins.get(join.to.name)?.includes(join)) addTo(joins, join.to.name, join);
    };
    const addBelow = (joins: Map<string, Join[]>, tops: readonly BoundDto[]): void => {
      const reached = new Set(tops);
      for (const boundDto of reached) {
        for (const { relationQuery, link } of dependentsOf(boundDto, actions)) {
          if (link.kind !== 'owned' || isShared(relationQuery)) continue;
          add(joins, relationQuery.joins[0]);
          if (link.boundDto) reached.add(link.boundDto);
        }
      }
    };
    addBelow(ownership.all, dtos);
    addBelow(
      ownership.touched,
      dtos.filter(({ table }) => hasAutoColumns(table!)),
    );
    for (const boundDto of dtos.filter(({ table }) => table!.deleteDate)) {
      for (const dependent of dependentsOf(boundDto, actions).filter(goesToTrashToo))
        if (dependent.link.style === 'child')
          add(ownership.trashed, dependent.relationQuery.joins[0]);
    }
    return ownership;
  });
}

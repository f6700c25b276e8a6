import { isNarrowed, shownAlong } from '../../load/scope-to-sql.js';
import type { Row } from '../../orm/entities/row.js';
import { identityOf, type Column, type Identity } from '../../orm/schema/column.js';
import { allOf, live, through } from '../../orm/sql/conditions.js';
import { ownColumns } from '../../orm/statements/keyed-query.js';
import { passes } from '../../orm/statements/select.js';
import { targetOf, type Reach } from '../../plan/model/plan.js';
import { groupBy } from '../../values/objects.js';
import type { Write } from '../model/write-context.js';
import { rowsByKeys } from './stored-rows.js';

/** One stored link of a row. */
export interface Linked {
  /** The target's values in `linkColumns`. */
  readonly key: Identity;
  /** Whether the field shows it. A write leaves alone what its user cannot see. */
  readonly visible: boolean;
  /** Whether the link or its target is soft-deleted. */
  readonly deleted?: boolean;
  readonly target?: Row;
  /** The row between the two, where there is one. */
  readonly link?: Row;
}

/** What to fetch of a relation's stored links. */
export interface LinkQuery {
  /** The columns to read of the targets. Without them, targets are read only where they must be. */
  readonly columns?: readonly Column[];
  /** Locks the targets, which are about to be written. */
  readonly lock?: boolean;
  /** For each parent, the only targets of interest. Saves reading a long list to add one link. */
  readonly among?: readonly (readonly Row[])[];
}

/** The columns that tell one of a relation's targets from another. */
export function linkColumns(reach: Reach): readonly Column[] {
  const last = reach.hops[reach.hops.length - 1];
  return last.owning ? last.toColumns : last.to.primary;
}

/** Reads the stored links of many parents. A parent that is not stored has none. */
export async function fetchLinked(
  write: Write,
  reach: Reach,
  parents: readonly (Row | undefined)[],
  query: LinkQuery = {},
): Promise<Linked[][]> {
  const [hop] = reach.hops;
  const keys = parents.map((parent) => parent?.key(hop.fromColumns));
  if (keys.every((key) => key === undefined)) return keys.map(() => []);
  if (reach.hops.length === 2) return fetchThrough(write, reach, keys, query);
  if (hop.owning && !query.columns && !isNarrowed(reach) && !hop.to.deleteDate) {
    return keys.map((key) => (key ? [{ key: identityOf(hop.toColumns, key), visible: true }] : []));
  }
  const [visible] = await shownAlong(reach, write.context);
  const found = await rowsByKeys(
    write.session,
    {
      table: hop.to,
      keyColumns: ownColumns(hop.toColumns),
      conditions: [live(hop.to)],
      flags: { visible },
      order: reach.order,
      columns: query.columns,
      lock: query.lock,
    },
    keys,
  );
  const columns = linkColumns(reach);
  return found.map((rows, index) => {
    const key = keys[index];
    if (hop.owning && key && rows.length === 0) {
      return [{ key: identityOf(columns, key), visible: false, deleted: true }];
    }
    return rows.map((target) => {
      return { key: target.identity(columns)!, visible: passes(target.record!, 'visible'), target };
    });
  });
}

async function fetchThrough(
  write: Write,
  reach: Reach,
  parentKeys: readonly (unknown[] | undefined)[],
  { columns, lock, among }: LinkQuery,
): Promise<Linked[][]> {
  const [near, far] = reach.hops;
  const [linkShown, targetShown] = await shownAlong(reach, write.context);
  const canHide = isNarrowed(reach) || far.to.deleteDate || far.to.discriminator;
  const flags = {
    alive: live(near.to),
    visible: allOf(canHide ? [linkShown, through([far], targetShown)] : []),
  };
  const asked = parentKeys.flatMap((key, parent) => {
    if (!among) return [{ parent, key }];
    const targets = new Map(among[parent].map((row) => [row.identity(far.toColumns), row]));
    return [...targets.values()].map((target) => {
      const targetKey = target.key(far.toColumns);
      return { parent, key: key && targetKey && [...key, ...targetKey] };
    });
  });
  const keyColumns = ownColumns([...near.toColumns, ...(among ? far.fromColumns : [])]);
  // MySQL shows a transaction of the caller's its old snapshot unless the read locks.
  const fresh = write.session.schema.dialect.family === 'mysql';
  const found = await rowsByKeys(
    write.session,
    { table: near.to, keyColumns, flags, lock: fresh },
    asked.map(({ key }) => key),
  );
  const links = asked
    .flatMap(({ parent }, index) => found[index].map((link) => ({ parent, link })))
    .filter(({ link }) => link.key(far.fromColumns));
  const targets =
    columns &&
    (await rowsByKeys(
      write.session,
      {
        table: targetOf(reach),
        keyColumns: ownColumns(far.toColumns),
        conditions: [live(far.to)],
        columns,
        lock,
      },
      links.map(({ link }) => link.key(far.fromColumns)),
    ));
  const linked = links.map(({ parent, link }, index) => {
    const deleted = !passes(link.record!, 'alive');
    const visible = !deleted && passes(link.record!, 'visible');
    const target = targets?.[index][0];
    return { parent, link, target, deleted, visible, key: link.identity(far.fromColumns)! };
  });
  const byParent = groupBy(linked, ({ parent }) => parent);
  return parentKeys.map((_, parent) => byParent.get(parent) ?? []);
}

import { Row } from '../../orm/entities/row.js';
import { identityOf, type Column, type Identity } from '../../orm/schema/column.js';
import type { Table, UniqueKey } from '../../orm/schema/table.js';
import { ownColumns } from '../../orm/statements/keyed-query.js';
import { absorb } from '../../orm/statements/read-back.js';
import { selectByKeys } from '../../orm/statements/select.js';
import { addTo, cached, groupBy, isNil } from '../../values/objects.js';
import { blamingValues, placeOf } from '../database-error-to-issue.js';
import { passingValue, type Parking } from '../flush/temporary-values.js';
import type { Draft } from '../model/draft.js';
import { RowRegistry, type Write } from '../model/write-context.js';

/** A row's values in a unique key. Those that wait for a new row are known only by that row. */
interface Claim {
  readonly draft: Draft;
  readonly values: unknown[];
  readonly waitsFor?: Draft;
}

/**
 * Checks unique keys within the body, and against stored rows with one statement for each key.
 * It gives the rows that have to step aside while others take their values.
 */
export async function checkUnique(write: Write): Promise<Parking[]> {
  const removed = new RowRegistry();
  for (const { table, rows, late } of write.removals) {
    if (!table.deleteDate && !late) for (const { row } of rows) removed.set(row, true);
  }
  const parked: Parking[] = [];
  const candidates = write.drafts.filter(
    ({ touched, input, owner }) => touched && (input ?? owner),
  );
  for (const [table, drafts] of groupBy(candidates, (draft) => draft.table)) {
    for (const key of table.uniqueKeys) {
      const isCounted = key.columns.some(({ metadata }) => metadata.isGenerated);
      // Only a value that the server sets on a top row can collide with a generated one.
      if (isCounted && drafts.every(({ owner }) => owner)) continue;
      const claims = withinBody(write, key, claimsOn(key, drafts));
      if (claims.length > 0)
        parked.push(...(await againstStored(write, table, key, claims, removed)));
    }
  }
  return parked;
}

function claimsOn({ columns }: UniqueKey, drafts: readonly Draft[]): Claim[] {
  const claims: Claim[] = [];
  for (const draft of drafts) {
    if (draft.stored && !movesFrom(draft, columns)) continue;
    const values: unknown[] = [];
    let waitsFor: Draft | undefined;
    for (const column of columns) {
      const pointer = draft.pointers.find(({ hop }) => hop.fromColumns.includes(column));
      // A key that waits for two new rows can only be judged by the database.
      if (pointer && waitsFor && waitsFor !== pointer.target) break;
      waitsFor ??= pointer?.target;
      const value = pointer ? 0 : valueOf(draft, column);
      if (isNil(value)) break;
      values.push(value);
    }
    if (values.length === columns.length) claims.push({ draft, values, waitsFor });
  }
  return claims;
}

function valueOf(draft: Draft, column: Column): unknown {
  const value = draft.get(column);
  const fallback: unknown = column.metadata.default;
  if (value !== undefined || draft.stored || typeof fallback === 'function') return value;
  // A default stands in only for a value that was left out, not for one that was refused.
  return draft.place.faulty ? undefined : fallback;
}

function movesFrom(draft: Draft, columns: readonly Column[]): boolean {
  return columns.some(
    (column) => !column.same(draft.get(column), draft.stored!.get(column)) || draft.awaits(column),
  );
}

function report(write: Write, { columns }: UniqueKey, draft: Draft): void {
  const place = placeOf(draft, columns) ?? draft.place;
  if (write.issues.has(place)) return;
  const { label, primary } = draft.table;
  if (draft.owner && draft.input && columns.every((column) => primary.includes(column))) {
    // The key is another parent's child, which is never taken over.
    return write.issues.add(place, 'does_not_exist', `no ${label} here has this key`);
  }
  const names = columns.map(({ property }) => property).join(' and ');
  write.issues.add(place, 'unique', `another ${label} has this ${names}`);
}

function withinBody(write: Write, key: UniqueKey, claims: readonly Claim[]): Claim[] {
  const seen = new Map<Draft | undefined, Map<Identity, Draft>>();
  return claims.filter(({ draft, values, waitsFor }) => {
    const taken = cached(seen, waitsFor, () => new Map<Identity, Draft>());
    const identity = identityOf(key.columns, values);
    const first = taken.get(identity);
    if (!first) taken.set(identity, draft);
    // A shared row may be reached through two parents.
    else if (!draft.stored || !first.stored || first.identity() !== draft.identity())
      report(write, key, draft);
    return !first && !waitsFor;
  });
}

async function againstStored(
  write: Write,
  table: Table,
  key: UniqueKey,
  claims: readonly Claim[],
  removed: RowRegistry,
): Promise<Parking[]> {
  // Soft-deleted rows count: they keep their values.
  const query = { table, keyColumns: ownColumns(key.columns), columns: table.primary };
  const places = claims.map(({ draft }) => placeOf(draft, key.columns) ?? draft.place);
  const { records, of } = await blamingValues(write, places, () =>
    selectByKeys(
      write.session,
      query,
      claims.map(({ values }) => values),
    ),
  );
  if (records.length === 0) return [];
  const moving = new Map<Identity | undefined, Draft[]>();
  for (const draft of write.drafts) {
    if (draft.table.name === table.name && draft.stored && movesFrom(draft, key.columns)) {
      addTo(moving, draft.identity(), draft);
    }
  }
  const parked: Parking[] = [];
  claims.forEach(({ draft }, index) => {
    for (const at of of[index]) {
      const holder = new Row(table, {});
      absorb(holder, table.primary, records[at]);
      if (removed.get(holder) || holder.identity() === draft.stored?.identity()) continue;
      const [mover] = moving.get(holder.identity()) ?? [];
      // An update runs before the inserts, unless it points at one of them.
      if (mover && !draft.stored && mover.pointers.length === 0) continue;
      const parking = mover && passingValue(mover, key.columns, parked.length);
      if (parking) parked.push(parking);
      else report(write, key, draft);
    }
  });
  return parked;
}

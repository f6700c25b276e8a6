import { Row, RowRegistry } from '../../db/entities/row.js';
import { type Column, identityOf } from '../../db/schema/column.js';
import type { Table, UniqueKey } from '../../db/schema/table.js';
import { raw } from '../../db/sql/fragment.js';
import { type Matches, ownColumns } from '../../db/statements/keyed-query.js';
import { assignRecord } from '../../db/statements/read-back.js';
import { selectByKeys } from '../../db/statements/select.js';
import { addTo, cached, flatMap, groupBy, isNil, sameValue } from '../../values/objects.js';
import type { Identity } from '../../values/value-type.js';
import { withLookupErrors } from '../database-error-to-issue.js';
import { type Changes, type Handover, isSoft } from '../model/changes.js';
import { bodyPathOf, namesOf } from '../model/column-paths.js';
import type { Draft } from '../model/draft.js';
import { problemOfConstraint } from '../model/named-constraints.js';
import { spareColumnOf } from '../model/spare-values.js';
import type { WriteContext } from '../model/write-context.js';

/** A row's values in a unique key. Those that wait for a new row are known only by that row. */
interface UniqueValue {
  readonly draft: Draft;
  readonly values: unknown[];
  readonly waitsFor?: Draft;
}

/**
 * Checks unique keys within the body, and against stored rows with one statement for each key.
 * It gives the values that pass from one row of the write to another.
 */
export async function checkUnique(write: WriteContext, changes: Changes): Promise<Handover[]> {
  const removed = new RowRegistry();
  for (const removal of changes.removals) {
    if (!isSoft(removal) && !removal.late)
      for (const { row } of removal.rows) removed.set(row, true);
  }
  const checks: (() => Promise<Handover[]>)[] = [];
  const candidates = changes.drafts.filter(
    ({ hasChanges, input, owner }) => hasChanges && (input ?? owner),
  );
  for (const [table, drafts] of groupBy(candidates, (draft) => draft.table)) {
    for (const key of table.uniqueKeys) {
      const isCounted = key.columns.some(({ metadata }) => metadata.isGenerated);
      // Only a value that the server sets on a top row can collide with a generated one.
      if (isCounted && drafts.every(({ owner }) => owner)) continue;
      const values = uniqueValuesOf(key, drafts);
      const claims =
        values.length > 1
          ? withinBody(write, key, values)
          : values.filter(({ waitsFor }) => !waitsFor);
      if (claims.length > 0)
        checks.push(() => againstStored(write, changes, table, key, claims, removed));
    }
    // Only the database can tell whether a new row falls under a partial index, so these refuse nothing.
    for (const key of table.partialUniqueKeys) {
      const claims = uniqueValuesOf(key, drafts).filter(
        ({ draft, waitsFor }) => draft.stored && !waitsFor,
      );
      if (claims.length > 1)
        checks.push(() => againstStored(write, changes, table, key, claims, removed));
    }
  }
  if (checks.length === 0) return [];
  return flatMap(await write.session.each(checks, (check) => check()), (found) => found);
}

/**
 * Asks for the holders of the unique values that a body has given so far, so that the selects share
 * a round trip with its lookups. `checkUnique` takes each answer if the values are still the same.
 */
export function askUniqueAhead(write: WriteContext, all: readonly Draft[]): Promise<unknown>[] {
  const asked: Promise<Matches>[] = [];
  for (const [table, drafts] of groupBy(all, (draft) => draft.table)) {
    for (const key of table.uniqueKeys) {
      // The library has checked such values in full, so the database will not refuse the select.
      const isSafe = (column: Column): boolean =>
        !column.metadata.isGenerated &&
        !column.hasTransformer &&
        table.schema.dialect.flights!.takesList(column);
      const claims = key.columns.every(isSafe)
        ? uniqueValuesOf(key, drafts).filter(({ waitsFor }) => !waitsFor)
        : [];
      if (claims.length === 0) continue;
      const found = holdersOf(write, table, key, claims);
      (write.uniqueAhead ??= new Map()).set(key, {
        values: claims.map(({ values }) => values),
        found,
      });
      asked.push(found);
    }
  }
  return asked;
}

function holdersOf(
  write: WriteContext,
  table: Table,
  key: UniqueKey & { where?: string },
  claims: readonly UniqueValue[],
): Promise<Matches> {
  const values = claims.map((claim) => claim.values);
  const ahead = write.uniqueAhead?.get(key);
  if (ahead && sameValue(ahead.values, values)) return ahead.found;
  // Soft-deleted rows count: they keep their values.
  const query = {
    table,
    keyColumns: ownColumns(key.columns),
    columns: table.primary,
    conditions: [key.where === undefined ? undefined : () => raw(`(${key.where})`)],
  };
  return withLookupErrors(
    write,
    () => claims.map(({ draft }) => bodyPathOf(draft, key.columns) ?? draft.bodyPath),
    () => selectByKeys(write.session, query, values),
  );
}

function uniqueValuesOf({ columns }: UniqueKey, drafts: readonly Draft[]): UniqueValue[] {
  const claims: UniqueValue[] = [];
  for (const draft of drafts) {
    if (draft.stored && !movesFrom(draft, columns)) continue;
    const values: unknown[] = [];
    let waitsFor: Draft | undefined;
    for (const column of columns) {
      const pointer = draft.pendingForeignKeys.find(({ join }) =>
        join.fromColumns.includes(column),
      );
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
  // A default stands in only for a value that was left out, not for one that was refused.
  return draft.bodyPath.hasIssues && draft.holdsDefault(column) ? undefined : draft.get(column);
}

function movesFrom(draft: Draft, columns: readonly Column[]): boolean {
  return columns.some(
    (column) =>
      !column.same(draft.get(column), draft.stored!.get(column)) ||
      draft.isPendingForeignKey(column),
  );
}

function report(write: WriteContext, { name, columns }: UniqueKey, draft: Draft): void {
  const named = problemOfConstraint(draft.input?.plan, name);
  if (named) return write.issues.report(draft.bodyPath, named);
  const bodyPath = bodyPathOf(draft, columns) ?? draft.bodyPath;
  if (write.issues.has(bodyPath)) return;
  const { label, primary } = draft.table;
  if (draft.owner && draft.input && columns.every((column) => primary.includes(column))) {
    // The key is another parent's child, which is never taken over.
    return write.issues.add(bodyPath, 'does_not_exist', `no ${label} here has this key`);
  }
  const names = namesOf(draft, columns);
  write.issues.add(
    bodyPath,
    'unique',
    `another ${label} has ${names ? `this ${names}` : 'this value'}`,
  );
}

function withinBody(
  write: WriteContext,
  key: UniqueKey,
  claims: readonly UniqueValue[],
): UniqueValue[] {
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
  write: WriteContext,
  changes: Changes,
  table: Table,
  key: UniqueKey & { where?: string },
  claims: readonly UniqueValue[],
  removed: RowRegistry,
): Promise<Handover[]> {
  const { records, of } = await holdersOf(write, table, key, claims);
  if (records.length === 0) return [];
  const moving = new Map<Identity | undefined, Draft[]>();
  for (const draft of changes.drafts) {
    if (draft.table.name === table.name && draft.stored && movesFrom(draft, key.columns)) {
      addTo(moving, draft.identity(), draft);
    }
  }
  const handovers: Handover[] = [];
  claims.forEach(({ draft }, index) => {
    for (const at of of[index]) {
      const holder = new Row(table, {});
      assignRecord(holder, table.primary, records[at]);
      if (removed.get(holder) || holder.identity() === draft.stored?.identity()) continue;
      const [mover] = moving.get(holder.identity()) ?? [];
      // An update runs before the inserts, unless it points at one of them.
      if (mover && !draft.stored && mover.pendingForeignKeys.length === 0) continue;
      if (mover) handovers.push({ key, holder: mover, taker: draft });
      else if (key.where === undefined) report(write, key, draft);
    }
  });
  if (key.where === undefined) {
    for (const { taker } of deadlocked(handovers)) report(write, key, taker);
  }
  return handovers;
}

/** The handovers that go round in a circle of rows, none of which can hold a temporary value. */
function deadlocked(handovers: readonly Handover[]): Handover[] {
  const byTaker = new Map(
    handovers
      .filter(({ holder, key }) => !spareColumnOf(holder, key))
      .map((one) => [one.taker, one]),
  );
  const settled = new Set<Draft>();
  return [...byTaker.values()].flatMap((first) => {
    const chain: Handover[] = [];
    let next: Handover | undefined = first;
    for (; next && !settled.has(next.taker); next = byTaker.get(next.holder)) {
      settled.add(next.taker);
      chain.push(next);
    }
    return next && chain.includes(next) ? chain.slice(chain.indexOf(next)) : [];
  });
}

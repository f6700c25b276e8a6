import type { Row } from '../../db/entities/row.js';
import { type Column, identityOf } from '../../db/schema/column.js';
import type { Join, Table } from '../../db/schema/table.js';
import { allOf, type Condition, existsThrough, isReachable } from '../../db/sql/conditions.js';
import { ROOT_ALIAS, TRUE } from '../../db/sql/fragment.js';
import type { JoinedColumn } from '../../db/sql/order-by.js';
import { type Key, ownColumns } from '../../db/statements/keyed-query.js';
import { type KeyedSelectOptions, passes } from '../../db/statements/select.js';
import { COUNTS_AS } from '../../plan/model/actions.js';
import { type BaseLink, type RelationQuery, targetTableOf } from '../../plan/model/plan.js';
import {
  hasScopeOrFilter,
  narrowerFor,
  scopesToCondition,
  visibilityConditions,
} from '../../read/scope-to-sql.js';
import type { Awaitable } from '../../values/awaitable.js';
import { type AnyObject, flatMap, groupBy, listOf } from '../../values/objects.js';
import type { StoredLink } from '../model/stored-link.js';
import type { WriteContext } from '../model/write-context.js';
import { rowsByKeys } from './stored-rows.js';

/** What reading links needs of a write. */
export type Reading = Pick<WriteContext, 'session' | 'context'>;

/** What to fetch of a relation's stored links. */
export interface LinkQuery {
  /** The columns to read of the targets. Without them, targets are read only where they must be. */
  readonly columns?: readonly Column[];
  /** How the field writes the links, if it may drop some. */
  readonly link?: BaseLink;
  /** Locks the targets, which are about to be written. */
  readonly lock?: boolean;
  /** Also finds out which links a scope hides, as opposed to a filter or the target's scope. */
  readonly checksScope?: boolean;
  /** For each parent, the only targets of interest. Saves reading a long list to add one link. */
  readonly among?: Among;
  /** Reads only the rows that hold a link and meet this. */
  readonly where?: Condition;
  /** Reads only the first so many rows that hold a link and meet a condition, in the order of their keys. */
  readonly batch?: {
    readonly size: number;

    readonly onRecords: (records: readonly AnyObject[]) => void;
  };
}

/** Some of a relation's targets, by their values in some columns. */
export interface Among {
  readonly columns: readonly Column[];
  /** The values for each parent. */
  readonly keys: readonly (readonly Key[])[];
}

/** The columns that tell one of a relation's targets from another. */
export function linkColumns(relationQuery: RelationQuery): readonly Column[] {
  const last = relationQuery.joins[relationQuery.joins.length - 1];
  return last.owning ? last.toColumns : last.to.primary;
}

/** Reads the stored links of many parents. A parent that is not stored has none. */
export async function fetchStoredLinks(
  write: Reading,
  relationQuery: RelationQuery,
  parents: readonly (Row | undefined)[],
  query: LinkQuery = {},
): Promise<StoredLink[][]> {
  const [join] = relationQuery.joins;
  const keys = parents.map((parent) => parent?.key(join.fromColumns));
  if (keys.every((key) => key === undefined)) return keys.map(() => []);
  if (relationQuery.joins.length === 2) return fetchThrough(write, relationQuery, keys, query);
  const isKeyEnough = join.owning && !query.columns && isSpelledAlike(join);
  if (isKeyEnough && !hasScopeOrFilter(relationQuery) && !join.to.deleteDate) {
    return keys.map((key) =>
      key ? [{ key: identityOf(join.toColumns, key), visible: true }] : [],
    );
  }
  const among = join.many ? query.among : undefined;
  const asked = keysToAsk(keys, among);
  const ofKeys = await fetchLinksUnder(
    write,
    relationQuery,
    ownColumns([...join.toColumns, ...(among?.columns ?? [])]),
    asked.map(({ key }) => key),
    query,
  );
  const found = among ? keys.map((): StoredLink[] => []) : ofKeys;
  if (among) {
    // Under a collation, two spellings of a key find the same row.
    const seen = keys.map(() => new Set<unknown>());
    asked.forEach(({ parent }, index) => {
      for (const linked of ofKeys[index]) {
        const identity = linked.target!.identity();
        if (!seen[parent].has(identity)) found[parent].push(linked);
        seen[parent].add(identity);
      }
    });
  }
  if (!join.owning) return found;
  return found.map((links, index) => {
    const key = keys[index];
    if (!key || links.length > 0) return links;
    return [{ key: identityOf(linkColumns(relationQuery), key), visible: false, deleted: true }];
  });
}

/** Reads the rows of a relation of one join, for each of some keys. Those may be of rows further up. */
export async function fetchLinksUnder(
  write: Reading,
  relationQuery: RelationQuery,
  keyColumns: readonly JoinedColumn[],
  keys: readonly Key[],
  query: LinkQuery,
): Promise<StoredLink[][]> {
  const [join] = relationQuery.joins;
  const deletable = await deletableAt(write, relationQuery, query, 0);
  const [visible] = await visibilityConditions(relationQuery, write.context);
  const found = await rowsByKeys(
    write.session,
    {
      table: join.to,
      keyColumns,
      flags: { visible, deletable, inScope: await scopeFlag(write, relationQuery, query) },
      order: relationQuery.order,
      ...batchOf(join.to, query, [isReachable(join)]),
      columns: query.columns,
      lock: query.lock,
    },
    keys,
  );
  const columns = linkColumns(relationQuery);
  return found.map((rows) =>
    rows.map((target) => {
      const { record } = target;
      return {
        key: target.identity(columns)!,
        visible: passes(record!, 'visible'),
        isOutOfScope: !passes(record!, 'inScope'),
        isUndeletable: !passes(record!, 'deletable'),
        target,
      };
    }),
  );
}

function batchOf(
  { primary }: Table,
  { batch, where }: LinkQuery,
  tests: readonly Condition[],
): Pick<KeyedSelectOptions, 'conditions' | 'order' | 'first'> &
  Pick<Partial<NonNullable<LinkQuery['batch']>>, 'onRecords'> {
  const conditions = [allOf([...tests, ...listOf(where)])];
  if (!batch) return { conditions };
  const order = primary.map((column) => ({ joins: [], column, descending: false }));
  return {
    conditions,
    order,
    first: batch.size,
    onRecords: batch.onRecords,
  };
}

/** Whether a foreign key is sure to be spelled as its target's key is. A collation may ignore case. */
function isSpelledAlike({ toColumns }: Join): boolean {
  return toColumns.every(({ type }) => type.kind !== 'text');
}

/** Each parent's key, or with `among` that key followed by each distinct key of a target. */
function keysToAsk(parentKeys: readonly Key[], among?: Among): { parent: number; key: Key }[] {
  return flatMap(parentKeys, (key, parent) => {
    if (!among) return [{ parent, key }];
    const targets = among.keys[parent].filter((target) => target !== undefined);
    const distinct = new Map(targets.map((target) => [identityOf(among.columns, target), target]));
    return [...distinct.values()].map((target) => ({ parent, key: key && [...key, ...target] }));
  });
}

async function fetchThrough(
  write: Reading,
  relationQuery: RelationQuery,
  parentKeys: readonly (unknown[] | undefined)[],
  query: LinkQuery,
): Promise<StoredLink[][]> {
  const { lock } = query;
  const [near, far] = relationQuery.joins;
  const columns = query.columns ?? (isSpelledAlike(far) ? undefined : far.to.selected);
  // A join row has only the columns that it points at its target by.
  const isOnJoinRow = ({ columns: named }: Among): boolean =>
    named.length === far.toColumns.length && named.every((one, at) => one === far.toColumns[at]);
  const among = query.among && isOnJoinRow(query.among) ? query.among : undefined;
  const [linkShown, targetShown] = await visibilityConditions(relationQuery, write.context);
  const canHide = hasScopeOrFilter(relationQuery) || far.to.deleteDate || far.to.discriminator;
  const targetDeletable = await deletableAt(write, relationQuery, query, 1);
  const flags = {
    alive: isReachable(near),
    deletable: allOf([
      await deletableAt(write, relationQuery, query, 0),
      ...(targetDeletable(ROOT_ALIAS) === TRUE ? [] : [existsThrough([far], targetDeletable)]),
    ]),
    inScope: await scopeFlag(write, relationQuery, query),
    visible: allOf(canHide ? [linkShown, existsThrough([far], targetShown)] : []),
  };
  const asked = keysToAsk(parentKeys, among);
  const keyColumns = ownColumns([...near.toColumns, ...(among ? far.fromColumns : [])]);

  const fresh = write.session.schema.dialect.needsLockingReadForFreshRows;
  const found = await rowsByKeys(
    write.session,
    { table: near.to, keyColumns, flags, lock: fresh, ...batchOf(near.to, query, []) },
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
        table: targetTableOf(relationQuery),
        keyColumns: ownColumns(far.toColumns),
        conditions: [isReachable(far)],
        columns,
        lock,
      },
      links.map(({ link }) => link.key(far.fromColumns)),
    ));
  const linked = links.map(({ parent, link }, index) => {
    link.reachedBy = near;
    const deleted = !passes(link.record!, 'alive');
    const visible = !deleted && passes(link.record!, 'visible');
    const target = targets?.[index][0];
    const isOutOfScope = !passes(link.record!, 'inScope');
    return {
      parent,
      link,
      target,
      deleted,
      visible,
      isOutOfScope,
      isUndeletable: !passes(link.record!, 'deletable'),
      key: target?.identity(far.toColumns) ?? link.identity(far.fromColumns)!,
    };
  });
  const byParent = groupBy(linked, ({ parent }) => parent);
  return parentKeys.map((_, parent) => byParent.get(parent) ?? []);
}

/** The rows at one join that dropping a link may delete. A scope may be narrower for a destroy. */
async function deletableAt(
  { context }: Reading,
  { joins, scopes }: RelationQuery,
  { link }: LinkQuery,
  at: number,
): Promise<Condition> {
  const isDeleted = link && (at < joins.length - 1 || link.onOmit === 'delete');
  return (
    (isDeleted && (await narrowerFor(COUNTS_AS.leavingOut, joins[at].to, scopes[at], context))) ||
    allOf([])
  );
}

function scopeFlag(
  { context }: Reading,
  { joins, scopes }: RelationQuery,
  { checksScope }: LinkQuery,
): Awaitable<Condition> {
  return scopesToCondition(joins[0].to, checksScope ? scopes[0] : [], context);
}

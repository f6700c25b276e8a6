import { TurnMissed } from '../../errors.js';
import { Row } from '../../db/entities/row.js';
import type { Column } from '../../db/schema/column.js';
import type { Join, Table } from '../../db/schema/table.js';
import { valueIs } from '../../db/sql/conditions.js';
import { ownColumns, type Key } from '../../db/statements/keyed-query.js';
import { assignRecord } from '../../db/statements/read-back.js';
import { selectByKeys, selectWhere } from '../../db/statements/select.js';
import { Snapshot } from '../../db/transactions/snapshot.js';
import { addTo, type AnyObject } from '../../values/objects.js';
import { invalid } from '../../values/problem.js';
import type { Identity } from '../../values/value-type.js';
import { Draft } from '../model/draft.js';
import type { WriteContext } from '../model/write-context.js';

/** The join from a node to its parent, if a table is a tree that keeps more than that key. */
export function parentJoinOf(table: Table): Join | undefined {
  const { treeType, treeParentRelation } = table.metadata;
  if (!treeType || treeType === 'adjacency-list' || !treeParentRelation) return undefined;
  return table.joinsOf(treeParentRelation)[0];
}

/** Reads the keys and tree columns of nodes, soft-deleted ones included, and runs no listener. */
export async function readNodes(
  { session }: WriteContext,
  toParent: Join,
  keyColumns: readonly Column[],
  keys: readonly Key[],
  lock = false,
): Promise<Row[]> {
  const columns = nodeColumnsOf(toParent);
  const { records } = await selectByKeys(
    session,
    { table: toParent.from, keyColumns: ownColumns(keyColumns), columns, lock },
    keys,
  );
  return records.map((record) => nodeOf(toParent, record));
}

/** Locks the root of a nested set. Any change renumbers the set, so its writes take turns here. */
export async function lockRoots({ session }: WriteContext, toParent: Join): Promise<Row[]> {
  const { from: table, fromColumns } = toParent;
  if (table.metadata.treeType !== 'nested-set') return [];
  const selection = { columns: nodeColumnsOf(toParent), lock: true };
  const select = (): Promise<AnyObject[]> =>
    selectWhere(session, table, valueIs(table, fromColumns[0], null), selection);
  let records = await select();
  const { tableTurnQuery } = session.schema.dialect;
  // An empty set has no root to take turns at.
  if (records.length === 0 && tableTurnQuery && session.writing) {
    const [{ wasFree }] = await session.select(tableTurnQuery(table.name));
    if (!wasFree && (await Snapshot.of(session))) throw new TurnMissed();
    records = await select();
  }
  return records.map((record) => nodeOf(toParent, record));
}

/** The columns that place a node in its tree. */
export function nodeColumnsOf({ from: table, fromColumns, toColumns }: Join): Column[] {
  const kept = table.columns.filter(
    ({ metadata }) =>
      metadata.isMaterializedPath || metadata.isNestedSetLeft || metadata.isNestedSetRight,
  );
  return [...new Set([...table.primary, ...fromColumns, ...toColumns, ...kept])];
}

/** A record of `nodeColumnsOf` as a row. */
export function nodeOf(toParent: Join, record: AnyObject): Row {
  const node = new Row(toParent.from, {}, record);
  assignRecord(node, nodeColumnsOf(toParent), record);
  return node;
}

/** Nodes by the key that their children point at. */
export class TreeNodes {
  private readonly byKey = new Map<Identity | undefined, Row>();

  constructor(readonly toParent: Join) {}

  /** Adds nodes, and gives those that were not known. */
  add(nodes: readonly Row[]): Row[] {
    return nodes.filter((node) => {
      const key = node.identity(this.toParent.toColumns);
      return key !== undefined && !this.byKey.has(key) && this.byKey.set(key, node);
    });
  }

  /** Reads and locks every ancestor of some nodes, one statement for each level. */
  async addAncestors(write: WriteContext, nodes: readonly Row[]): Promise<void> {
    const { fromColumns, toColumns } = this.toParent;
    for (let level = nodes; level.length > 0;) {
      const keys = level
        .filter((node) => !this.parentOf(node))
        .map((node) => node.key(fromColumns));
      level = this.add(await readNodes(write, this.toParent, toColumns, keys, true));
    }
  }

  /** A node and its ancestors, nearest first. It gives nothing if they go round in a circle. */
  lineOf(node: Row): Row[] | undefined {
    const line = new Set<Row>();
    for (let at: Row | undefined = node; at; at = this.parentOf(at)) {
      if (line.has(at)) return undefined;
      line.add(at);
    }
    return [...line];
  }

  private parentOf(node: Row): Row | undefined {
    const { fromColumns } = this.toParent;
    const pending =
      node instanceof Draft &&
      node.pendingForeignKeys.find(({ join }) => join.fromColumns[0] === fromColumns[0]);
    return pending ? pending.target : this.byKey.get(node.identity(fromColumns));
  }
}

/** The drafts of each tree that are new or get another parent. */
export function movedNodes(drafts: readonly Draft[]): Map<Join, Draft[]> {
  const moved = new Map<Join, Draft[]>();
  for (const draft of drafts) {
    const toParent = parentJoinOf(draft.table);
    if (!toParent) continue;
    const moves =
      !draft.stored ||
      draft.columnsToWrite().some((column) => toParent.fromColumns.includes(column));
    if (moves) addTo(moved, toParent, draft);
  }
  return moved;
}

/** The issue of a node that would be its own ancestor. */
export const UNDER_ITSELF = invalid('cannot be moved under itself or one of its descendants');
/** The issue of a second node with no parent in a nested set. */
export const SECOND_ROOT = invalid('needs a parent, since a nested set has only one root');

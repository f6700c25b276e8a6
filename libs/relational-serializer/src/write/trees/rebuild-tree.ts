import { Row } from '../../db/entities/row.js';
import type { Join } from '../../db/schema/table.js';
import { allOf } from '../../db/sql/conditions.js';
import { ownColumns } from '../../db/statements/keyed-query.js';
import { assignRecord } from '../../db/statements/read-back.js';
import { selectByKeys, selectWhere } from '../../db/statements/select.js';
import { validationError } from '../../errors.js';
import { groupBy } from '../../values/objects.js';
import type { Problem } from '../../values/problem.js';
import { type Change, type ChangedRow, isSoft, type Removal } from '../model/changes.js';
import type { Draft } from '../model/draft.js';
import type { WriteContext } from '../model/write-context.js';
import {
  lockRoots,
  movedNodes,
  nodeColumnsOf,
  nodeOf,
  parentJoinOf,
  readNodes,
  SECOND_ROOT,
  TreeNodes,
  UNDER_ITSELF,
} from './tree-nodes.js';

/** The nodes of one tree whose place changes in a write. */
export interface ChangedNodes {
  readonly toParent: Join;
  readonly nodes: readonly Row[];
}

/** Finds the nodes that are new or moved, and the children of those that are about to be deleted. */
export async function treeNodesToRebuild(
  write: WriteContext,
  drafts: readonly Draft[],
  removals: readonly Removal[],
): Promise<ChangedNodes[]> {
  const changed = new Map<Join, Row[]>(movedNodes(drafts));
  for (const { table, rows, forGood } of removals) {
    const toParent = parentJoinOf(table);
    if (!toParent || isSoft({ table, forGood })) continue;
    const deleted = rows.map(({ row }) => row);
    await lockRoots(write, toParent);
    await new TreeNodes(toParent).addAncestors(write, deleted);
    const children = await readNodes(
      write,
      toParent,
      toParent.fromColumns,
      deleted.map((row) => row.key(toParent.toColumns)),
    );
    changed.set(toParent, [...(changed.get(toParent) ?? []), ...children]);
  }
  return [...changed].map(([toParent, nodes]) => ({ toParent, nodes }));
}

/** The changes that bring a tree's closure table, paths or bounds into line with its stored parents. */
export async function rebuildTree(
  write: WriteContext,
  { toParent, nodes }: ChangedNodes,
): Promise<Change[]> {
  const { from: table, fromColumns, toColumns } = toParent;
  if (table.metadata.treeType === 'nested-set') return renumberNestedSet(write, toParent, nodes);

  const tree = new TreeNodes(toParent);
  let subtrees: Row[] = [];
  let level = tree.add(
    await readNodes(
      write,
      toParent,
      table.primary,
      nodes.map((node) => node.key()),
    ),
  );
  while (level.length > 0) {
    subtrees = subtrees.concat(level);
    level = tree.add(
      await readNodes(
        write,
        toParent,
        fromColumns,
        level.map((node) => node.key(toColumns)),
        true,
      ),
    );
  }
  await tree.addAncestors(write, subtrees);
  // A hook or listener may have chosen a parent since the checks ran.
  const lines = subtrees.map((node) => tree.lineOf(node) ?? refuse(UNDER_ITSELF));
  return table.metadata.treeType === 'closure-table'
    ? closureChanges(write, toParent, lines)
    : pathChanges(toParent, lines);
}

/** Stores `1.4.9.` for node 9 under 4 under 1, as TypeORM does. */
function pathChanges({ from: table, toColumns }: Join, lines: readonly Row[][]): Change[] {
  const path = table.columns.find(({ metadata }) => metadata.isMaterializedPath)!;
  const updates = lines.map((line) => {
    line[0].set(
      path,
      line
        .toReversed()
        .map((node) => `${node.key(toColumns)!.join('_')}.`)
        .join(''),
    );
    return { row: line[0], columns: [path] };
  });
  return [{ kind: 'place', table, rows: updates }];
}

/** Stores one pair for each node and each of its ancestors, itself included. */
async function closureChanges(
  { session }: WriteContext,
  { from: table }: Join,
  lines: readonly Row[][],
): Promise<Change[]> {
  const metadata = table.metadata.closureJunctionTable;
  const closure = table.schema.table(metadata);
  const [ancestor, descendant] = [metadata.ancestorColumns, metadata.descendantColumns].map(
    (side) => closure.columns.filter((column) => side.includes(column.metadata)),
  );
  const level = closure.columns.find((column) => !closure.primary.includes(column));
  const query = {
    table: closure,
    keyColumns: ownColumns(descendant),
    columns: closure.primary,
    lock: true,
  };
  const { records } = await selectByKeys(
    session,
    query,
    lines.map(([node]) => node.key()),
  );
  const stale = records.map((record) => {
    const pair = new Row(closure, {});
    assignRecord(pair, closure.primary, record);
    return pair;
  });
  const pairs = lines.flatMap((line) =>
    line.map((above) => {
      const pair = new Row(closure, {});
      above.key()!.forEach((value, index) => pair.set(ancestor[index], value));
      line[0].key()!.forEach((value, index) => pair.set(descendant[index], value));
      if (level) pair.set(level, line.length);
      return pair;
    }),
  );
  return [
    { kind: 'unpair', table: closure, rows: stale },
    { kind: 'pair', table: closure, rows: pairs },
  ];
}

/** Numbers the whole set afresh. A new or moved node comes last among its siblings, as in TypeORM. */
async function renumberNestedSet(
  { session }: WriteContext,
  toParent: Join,
  moved: readonly Row[],
): Promise<Change[]> {
  const { from: table, fromColumns, toColumns } = toParent;
  const left = table.columns.find(({ metadata }) => metadata.isNestedSetLeft)!;
  const right = table.columns.find(({ metadata }) => metadata.isNestedSetRight)!;
  const selection = {
    columns: nodeColumnsOf(toParent),
    order: [{ joins: [], column: left, descending: false }],
    lock: true,
  };
  const all = (await selectWhere(session, table, allOf([]), selection)).map((record) =>
    nodeOf(toParent, record),
  );
  const movedAt = new Map(moved.map((node, index) => [node.identity(), index]));
  const placeOf = (node: Row): number => movedAt.get(node.identity()) ?? -1;
  const children = groupBy(
    all.sort((a, b) => placeOf(a) - placeOf(b)),
    (node) => node.identity(fromColumns),
  );
  const roots = children.get(undefined) ?? [];
  if (roots.length > 1) refuse(SECOND_ROOT);

  const updates: ChangedRow[] = [];
  // Each node is on the stack twice: to be entered, and with its left bound to be left.
  const stack: [Row, number?][] = roots.map((root) => [root]);
  let bound = 0;
  while (stack.length > 0) {
    const [node, entered] = stack.pop()!;
    bound++;
    if (entered === undefined) {
      stack.push([node, bound]);
      for (const child of children.get(node.identity(toColumns))?.toReversed() ?? [])
        stack.push([child]);
    } else if (node.get(left) !== entered || node.get(right) !== bound) {
      node.set(left, entered);
      node.set(right, bound);
      updates.push({ row: node, columns: [left, right] });
    }
  }
  if (bound !== 2 * all.length) refuse(UNDER_ITSELF);
  return [{ kind: 'place', table, rows: updates }];
}

function refuse({ code, message }: Problem): never {
  throw validationError([], code, `a node ${message}`);
}

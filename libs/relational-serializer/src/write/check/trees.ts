import { RowRegistry } from '../../db/entities/row.js';
import type { Problem } from '../../values/problem.js';
import type { Changes } from '../model/changes.js';
import { bodyPathOf } from '../model/column-paths.js';
import type { Draft } from '../model/draft.js';
import type { WriteContext } from '../model/write-context.js';
import {
  lockRoots,
  movedNodes,
  SECOND_ROOT,
  TreeNodes,
  UNDER_ITSELF,
} from '../trees/tree-nodes.js';

/**
 * Refuses a node that would be its own ancestor, and a second root of a nested set. It locks the
 * ancestors of each moved node, so that two writes cannot close a circle between them.
 */
export async function checkTrees(write: WriteContext, changes: Changes): Promise<void> {
  for (const [toParent, moved] of movedNodes(changes.drafts)) {
    const { from: table, fromColumns } = toParent;
    const refuse = (draft: Draft, problem: Problem): void =>
      write.issues.report(bodyPathOf(draft, fromColumns) ?? draft.bodyPath, problem);
    const stored = await lockRoots(write, toParent);
    const nodes = new TreeNodes(toParent);
    nodes.add(moved);
    await nodes.addAncestors(write, moved);
    for (const draft of moved)
      if (draft.stored && !nodes.lineOf(draft)) refuse(draft, UNDER_ITSELF);

    const roots = moved.filter(
      (draft) =>
        !draft.key(fromColumns) &&
        !draft.isPendingForeignKey(fromColumns[0]) &&
        !draft.bodyPath.hasIssues,
    );
    if (table.metadata.treeType !== 'nested-set' || roots.length === 0) continue;
    const leaving = new RowRegistry();
    for (const row of [
      ...moved,
      ...changes.removals.flatMap(({ rows }) => rows.map((one) => one.row)),
    ])
      leaving.set(row, true);
    const hasRoot = stored.some((root) => !leaving.get(root));
    for (const draft of roots.slice(hasRoot ? 0 : 1)) refuse(draft, SECOND_ROOT);
  }
}

import { once } from '../../values/objects.js';
import type { GroupView, RootView, View } from './view.js';

/** A view without its lists of related rows, whose size a few rows at the top do not bound. */
export function withoutRelatedLists(root: RootView): RootView {
  return { ...root, view: pruned(root.view), memos: [] };
}

function pruned(view: View): View {
  if (view.kind === 'group') return prunedGroup(view);
  if (view.kind === 'relation') return { ...view, item: once(() => pruned(view.item())) };
  if (view.kind !== 'document') return view;
  return { ...view, root: once(() => withoutRelatedLists(view.root())) };
}

function prunedGroup({ members, variants }: GroupView): GroupView {
  return {
    kind: 'group',
    members: members
      .filter(({ view }) => view.kind !== 'relation' || !view.content.many)
      .map((member) => ({ ...member, view: pruned(member.view) })),
    variants: variants && {
      ...variants,
      byKind: new Map([...variants.byKind].map(([kind, view]) => [kind, prunedGroup(view)])),
    },
  };
}

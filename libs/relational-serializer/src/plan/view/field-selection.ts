import { cached } from '../../values/objects.js';

/** The part of a DTO that a caller asked for. */
export interface FieldSelection {
  /** The fields to keep. Without it, all are kept. */
  only?: Set<string>;
  readonly expand: Set<string>;
  readonly below: Map<string, FieldSelection>;
}

const empty = (): FieldSelection => ({ expand: new Set(), below: new Map() });

/** Turns dotted names, as in `owner.username`, into a tree. */
export function selectionOf(
  select: readonly string[] | undefined,
  expand: readonly string[] = [],
): FieldSelection | undefined {
  if (!select && expand.length === 0) return undefined;
  const root = empty();
  for (const path of expand) {
    let node = root;
    for (const name of path.split('.')) {
      node.expand.add(name);
      node = cached(node.below, name, empty);
    }
  }
  // Asking for a whole object covers each of its fields, so shorter paths go first.
  const whole = new Set<FieldSelection>();
  for (const names of (select ?? [])
    .map((path) => path.split('.'))
    .sort((a, b) => a.length - b.length)) {
    let node = root;
    for (const name of names) {
      if (whole.has(node)) break;
      (node.only ??= new Set()).add(name);
      node = cached(node.below, name, empty);
    }
    whole.add(node);
  }
  return root;
}

/** A selection as plain data, which JSON can spell. */
export function selectionKey({ only, expand, below }: FieldSelection): unknown {
  return [
    only && [...only],
    [...expand],
    [...below].map(([name, one]) => [name, selectionKey(one)]),
  ];
}

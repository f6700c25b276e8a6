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
  const walk = (
    path: string,
    mark: (node: FieldSelection, name: string, last: boolean) => void,
  ): void => {
    const names = path.split('.');
    let node = root;
    names.forEach((name, index) => {
      mark(node, name, index === names.length - 1);
      node = cached(node.below, name, empty);
    });
  };
  for (const path of expand) walk(path, (node, name) => node.expand.add(name));
  for (const path of select ?? []) {
    // Asking for a whole object covers each of its fields.
    if (select?.some((other) => path.startsWith(`${other}.`))) continue;
    walk(path, (node, name) => (node.only ??= new Set()).add(name));
  }
  return root;
}

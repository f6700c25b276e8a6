/** Something that keeps what has been worked out from it, such as a plan or a table. */
export interface Memoized {
  readonly memos: unknown[];
}

let fields = 0;

/**
 * Declares a field of its owners' `memos`, which is worked out on first use and goes when its owner
 * does. A later layer can so keep something on a plan or a table, which know nothing of that layer.
 */
export function memoField<Value>(): (owner: Memoized, make: () => Value) => Value {
  const field = fields++;
  return ({ memos }, make) => {
    const known = memos[field] as Value | undefined;
    return known === undefined ? (memos[field] = make()) : known;
  };
}

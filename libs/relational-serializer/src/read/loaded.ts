import type { RowSet } from '../db/entities/row-set.js';
import type { Field, UrlContent, ValueContent } from '../plan/model/plan.js';
import type { Formatter } from '../values/format.js';

/** A view with all its data. Each part is read by the index of a row. */
export type Loaded =
  | { readonly kind: 'own'; readonly content: ValueContent | UrlContent; readonly rows: RowSet }
  | { readonly kind: 'ready'; readonly values: readonly unknown[]; readonly format?: Formatter }
  | LoadedGroup
  | LoadedNest
  | LoadedVariants;

/** Rows of several kinds, each kind loaded by its own view. */
export interface LoadedVariants {
  readonly kind: 'variants';
  /** For each row, its kind and its index among the rows of that kind. */
  readonly places: readonly (readonly [kind: string, index: number])[];
  readonly byKind: ReadonlyMap<string, LoadedGroup>;
  readonly addedKey?: string;
}

/** An object for each row. */
export interface LoadedGroup {
  readonly kind: 'group';
  readonly rows: RowSet;
  readonly members: readonly LoadedMember[];
}

/** One field of a group. */
export interface LoadedMember {
  readonly field: Field;
  readonly loaded: Loaded;
  /** For a field hidden row by row: each row's index in `loaded`, or -1 where it is hidden. */
  readonly slots?: readonly number[];
}

/** Other rows under each row. */
export interface LoadedNest {
  readonly kind: 'nest';
  readonly many: boolean;
  /** For each row, the indexes of its items. `null` stands for a list that is itself null. */
  readonly of: readonly (readonly number[] | null)[];
  readonly item: Loaded;
}

import type { Row } from '../../db/entities/row.js';
import type { Identity } from '../../values/value-type.js';

/** One stored link of a row. */
export interface StoredLink {
  /** The target's values in `linkColumns`. */
  readonly key: Identity;
  /** Whether the field shows it. A write leaves alone what its user cannot see. */
  readonly visible: boolean;
  /** Whether a scope hides the row that holds the link. It is known only with `checksScope`. */
  readonly isOutOfScope?: boolean;
  /** Whether dropping it would delete a row that is out of scope for a destroy. It is known only with `link`. */
  readonly isUndeletable?: boolean;
  /** Whether the link or its target is soft-deleted. */
  readonly deleted?: boolean;
  readonly target?: Row;
  /** The row between the two, where there is one. */
  readonly link?: Row;
}

/** The rows of an owned field that were read with a write's lock. */
export interface OwnedRowsAhead {
  readonly byParent: ReadonlyMap<unknown, StoredLink[]>;
  /** Whether a parent that it lacks has no rows. */
  readonly isComplete: boolean;
}

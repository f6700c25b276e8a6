import type { Row } from '../../db/entities/row.js';
import type { BodyPath } from '../../values/issues.js';
import type { AnyObject } from '../../values/objects.js';
import type { Draft } from '../model/draft.js';
import type { ServerValues } from '../model/write-request.js';

/** A row to write, with the object that was sent for it. */
export interface Child {
  readonly bodyPath: BodyPath;
  /** The row of a declared action has none, and gets only the server's values. */
  readonly body?: AnyObject;
  readonly stored?: Row;
  /** What a declared action sets on it. The rows of one kind have the same fields here. */
  readonly set?: ServerValues;
  /** Whether required fields are excused, as they are for a bare key. */
  readonly partial?: boolean;
  /** Called with its draft, before any rule looks at that. */
  readonly attachToOwner?: (draft: Draft) => void;
}

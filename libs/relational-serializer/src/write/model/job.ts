import type { FrozenWatch } from '../../input/row-input.js';
import type { Row } from '../../orm/entities/row.js';
import type { Session } from '../../orm/session.js';
import type { Condition } from '../../orm/sql/conditions.js';
import type { ShownColumns } from '../../plan/compile/shown-columns.js';
import type { Call } from '../../plan/model/call.js';
import type { BoundDto, Field } from '../../plan/model/plan.js';
import type { AnyObject } from '../../values/objects.js';

/** The stored rows that a write is for. */
export interface Target {
  readonly where: Condition;
  /** Whether finding none is a 404. */
  readonly mustExist: boolean;
  /** Whether it is for the first row that matches, which is the one that a URL shows. */
  readonly takesFirst?: boolean;
  /** For a bulk edit, the row that each item of the body is for. */
  readonly rows?: readonly Row[];
  /** Whether the rows are among the soft-deleted ones. */
  readonly inTrash?: boolean;
  /** Throws to refuse a row, which is locked by then. */
  readonly guard?: (row: AnyObject, context: Call['context']) => unknown;
  readonly frozenWatch?: FrozenWatch;
}

/** What a caller asks to have written. With no target, the body is new rows. */
export interface WriteJob extends Call {
  readonly session: Session;
  readonly boundDto: BoundDto;
  readonly body: unknown;
  readonly isForm: boolean;
  readonly set: readonly (readonly [Field, unknown])[];
  readonly target?: Target;
  /** What `onChange` may be told of each column. Without it, `onChange` is not called. */
  readonly shownColumns?: ShownColumns;
  /** Whether the call itself asks for a dry run, rather than being part of one. */
  readonly asksDryRun?: boolean;
  /** Whether the update dates and versions of the rows above stay as they are, as for a toggle. */
  readonly keepsOwners?: boolean;
}

/** A value of `set` that the client chose, in the URL. It has to pass the rules of its field. */
export class UrlKey {
  constructor(readonly value: unknown) {}
}

import type { Row } from '../../db/entities/row.js';
import type { Condition } from '../../db/sql/conditions.js';
import type { SerializerContext } from '../../decorators/context.js';
import type { Field } from '../../plan/model/plan.js';
import type { ResponseView } from '../../read/fetched.js';
import type { AnyObject } from '../../values/objects.js';
import type { FrozenWatch, SentBody } from '../input/row-input.js';

/** The stored rows that a write is for. */
export interface Target {
  readonly where: Condition;
  /** Whether finding none is a 404. */
  readonly mustExist: boolean;
  /** Whether it is for the first row that matches, which is the one that a URL shows. */
  readonly takesFirst?: boolean;
  /** The one row's key, as far as it is known. */
  readonly key?: Row;
  /** For a bulk edit, the row that each item of the body is for. */
  readonly rows?: readonly Row[];
  /** Whether the rows are among the soft-deleted ones. */
  readonly inTrash?: boolean;
  /** Throws to refuse a row, which is locked by then. */
  readonly guard?: (row: AnyObject, context: SerializerContext) => unknown;
  readonly frozenWatch?: FrozenWatch;
}

/** Values that the server chooses, each with the field that stores it. */
export type ServerValues = readonly (readonly [Field, unknown])[];

/** What a caller asks to have written. With no target, the body is new rows. */
export interface WriteRequest extends SentBody {
  readonly kind: 'save' | 'validate' | 'action' | 'toggle' | 'destroy' | 'purge' | 'restore';
  readonly target?: Target;
  /** The index that the client knows each row by, where that is not its place in the body. */
  readonly places?: readonly number[];
  readonly set: ServerValues;
  /** Whether the call itself asks for a dry run, rather than being part of one. */
  readonly asksDryRun?: boolean;
  /** The response, which the write's last statement then fetches. */
  readonly response?: ResponseView;
}

/** A value of `set` that the client chose, in the URL. It has to pass the rules of its field. */
export class UrlKey {
  constructor(readonly value: unknown) {}
}

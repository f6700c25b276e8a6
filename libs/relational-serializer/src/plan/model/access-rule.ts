import type { SerializerContext } from '../../decorators/context.js';
import type { Table } from '../../db/schema/table.js';
import type { AnyObject } from '../../values/objects.js';

/** A test of the user and the row, from a `when` list. */
export type Predicate = (context: SerializerContext, row: AnyObject) => unknown;

/** A `when` list, with the part that depends on the action already decided. */
export interface Rule {
  readonly always: boolean;
  readonly predicates: readonly Predicate[];
  readonly needs: readonly string[];
  readonly culprit: string;
  /** The table of the rows that its predicates get. */
  readonly table?: Table;
}

/** A rule's answer for a whole request, or the word that each row must be asked. */
export type RuleResult = boolean | 'per-row';

/** A field's `@HiddenFor` and `@ReadOnly`. Only `plan/access/` asks them. */
export interface FieldRules {
  readonly hidden: Rule;
  /** When a response leaves it out. That is also whenever a read would. */
  readonly hiddenInResponse: Rule;
  /** When a `retrieve` leaves it out, whatever the plan's own actions are. */
  readonly hiddenOnRetrieve: Rule;
  readonly readOnly: Rule;
  /** The part of `readOnly` that refuses a change, and the part that ignores it, where they can apply. */
  readonly rejects?: Rule;
  readonly ignores?: Rule;
  /** The part of `readOnly` that is a freeze, and so holds on every way to what the field writes. */
  readonly freezes?: Rule;
}

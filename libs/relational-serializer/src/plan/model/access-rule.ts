import type { SerializerContext } from '../../decorators/context.js';
import type { AnyObject } from '../../values/objects.js';

/** A test of the user and the row, from a `when` list. */
export type Predicate = (context: SerializerContext, row: AnyObject) => unknown;

/** A `when` list, with the part that depends on the action already decided. */
export interface Rule {
  readonly always: boolean;
  readonly predicates: readonly Predicate[];
  readonly needs: readonly string[];
  readonly culprit: string;
}

/** A rule's answer for a whole request, or the word that each row must be asked. */
export type RuleResult = boolean | 'per-row';

/** A field's `@HiddenFor` and `@ReadOnly`. Only `plan/access/` asks them. */
export interface FieldRules {
  readonly hidden: Rule;
  /** When a response leaves it out. Under `strict`, that is also whenever a read would. */
  readonly hiddenInResponse: Rule;
  readonly readOnly: Rule;
  /** The part of `readOnly` that refuses a change rather than dropping it, if it has one. */
  readonly rejects?: Rule;
}

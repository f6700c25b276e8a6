import type { SerializerContext } from '../../../decorators/context.js';
import type { Predicate, Rule } from '../../model/access-rule.js';
import { STANDARD_ACTIONS, type Actions } from '../../model/actions.js';
import { withContext } from '../../model/call.js';
import { cached } from '../../../values/objects.js';
import type { Declaration } from '../declarations.js';
import type { Strictness } from './strictness.js';

const asReads = new WeakMap<SerializerContext, SerializerContext>();

/**
 * What `strict` adds to a field's `@HiddenFor` outside of reads. A field that names `retrieve` is
 * written and never shown, and a predicate is also asked as it would be for `retrieve`.
 */
export function hidingInResponse(
  strictness: Strictness,
  { hidden: occasions, writeOnly, culprit }: Declaration,
  hidden: Rule,
  actions: Actions,
  override: boolean | undefined,
): { writeOnly: boolean; rule: Rule } {
  const unchanged = { writeOnly: false, rule: hidden };
  const isRead = actions.includes('list') || actions.includes('retrieve');
  if (isRead || hidden.always || writeOnly || override !== undefined) return unchanged;
  if (occasions.flat().includes('retrieve')) {
    strictness.note(
      culprit,
      'it is hidden for `retrieve`, and would be left out of the response to a write',
    );
    return { writeOnly: strictness.isOn, rule: hidden };
  }
  // A predicate that lets a custom action see more, such as a sign-up, has named that action.
  if (!actions.every((action) => STANDARD_ACTIONS.includes(action))) return unchanged;
  if (hidden.predicates.some((predicate) => /\baction\b/.test(String(predicate))))
    strictness.note(
      culprit,
      'the response to a write would also ask its @HiddenFor predicate about `retrieve`',
    );
  if (!strictness.isOn) return unchanged;
  const predicates = hidden.predicates.flatMap((predicate) => [predicate, askedAsRead(predicate)]);
  return { writeOnly: false, rule: { ...hidden, predicates } };
}

function askedAsRead(predicate: Predicate): Predicate {
  const asked: Predicate = (context, row) =>
    predicate(
      cached(asReads, context, () => withContext(context, { action: 'retrieve', partial: false })),
      row,
    );
  // The number of parameters tells whether a predicate has to be asked for each row.
  return Object.defineProperty(asked, 'length', { value: predicate.length });
}

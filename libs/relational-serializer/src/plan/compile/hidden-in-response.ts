import type { Predicate, Rule } from '../model/access-rule.js';
import { type Actions, STANDARD_ACTIONS } from '../model/actions.js';
import { withContext } from '../model/context.js';
import type { Declaration } from './declarations.js';

/**
 * What a field's `@HiddenFor` keeps out of the response to a write. A field that names `retrieve` is
 * written and never shown, and a predicate is also asked as it would be for `retrieve`. With
 * `showsAsUpdate`, as for a toggle, whatever is hidden for `update` is left out too.
 */
export function hidingInResponse(
  { hidden: occasions, writeOnly }: Declaration,
  hidden: Rule,
  actions: Actions,
  showsAsUpdate = false,
): { writeOnly: boolean; rule: Rule } {
  const unchanged = { writeOnly: false, rule: hidden };
  const isRead = actions.includes('list') || actions.includes('retrieve');
  if (isRead || hidden.always || writeOnly) return unchanged;
  if (occasions.flat().includes('retrieve')) return { writeOnly: true, rule: hidden };
  if (showsAsUpdate) {
    // An `{ except }` that lets the action see the field has named that action.
    const always = occasions.flat().includes('update');
    return {
      writeOnly: false,
      rule: { ...alsoAskedAbout(hidden, ['update', 'retrieve']), always },
    };
  }
  // A predicate that lets a custom action see more, such as a sign-up, has named that action.
  if (!actions.every((action) => STANDARD_ACTIONS.includes(action))) return unchanged;
  return { writeOnly: false, rule: alsoAskedAbout(hidden, ['retrieve']) };
}

/** A rule as a `retrieve` would ask it, whatever the action of the request. */
export function askedAsRetrieve(rule: Rule): Rule {
  return {
    ...rule,
    predicates: rule.predicates.map((predicate) => askedAbout(predicate, 'retrieve')),
  };
}

function alsoAskedAbout(rule: Rule, actions: Actions): Rule {
  const predicates = rule.predicates.flatMap((predicate) => [
    predicate,
    ...actions.map((action) => askedAbout(predicate, action)),
  ]);
  return { ...rule, predicates };
}

function askedAbout(predicate: Predicate, action: string): Predicate {
  const asked: Predicate = (context, row) => {
    return predicate(withContext(context, { action, partial: action === 'update' }), row);
  };
  // The number of parameters tells whether a predicate has to be asked for each row.
  return Object.defineProperty(asked, 'length', { value: predicate.length });
}

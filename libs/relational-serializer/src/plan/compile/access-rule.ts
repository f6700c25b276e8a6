import type { When } from '../../decorators/context.js';
import { SerializerConfigError } from '../../errors.js';
import { isObject, partition, type AnyObject } from '../../values/objects.js';
import { mayReadRow } from '../access/rule.js';
import type { Predicate, Rule } from '../model/access-rule.js';
import { assertAction, type Actions } from '../model/actions.js';

/** Compiles the argument lists of a repeated decorator. An empty list means always. */
export function compileRule(
  lists: readonly (readonly When[])[],
  actions: Actions,
  known: Actions,
  culprit: string,
): Rule {
  const predicates: Predicate[] = [];
  const needs: string[] = [];
  let always = false;
  for (const list of lists) {
    let occasions = 0;
    for (const when of list) {
      occasions++;
      if (typeof when === 'function') {
        predicates.push(when);
      } else if (typeof when === 'string') {
        assertAction(when, known, culprit);
        always ||= actions.includes(when);
      } else if (
        isObject(when) &&
        Object.keys(when).join() === 'except' &&
        'except' in when &&
        isIterable(when.except)
      ) {
        const except = when.except as Actions;
        for (const action of except) assertAction(action, known, culprit);
        always ||= !except.some((action) => actions.includes(action));
      } else if (
        isObject(when) &&
        Object.keys(when).join() === 'needs' &&
        'needs' in when &&
        isIterable(when.needs)
      ) {
        needs.push(...(when.needs as string[]));
        occasions--;
      } else {
        const remedy = 'Give an action, { except }, { needs } or a function, each on its own';
        throw new SerializerConfigError(culprit, `${JSON.stringify(when)} is no occasion`, remedy);
      }
    }
    always ||= occasions === 0;
  }
  return { always, predicates, needs, culprit };
}

/**
 * Takes `reject` out of the argument lists of `@ReadOnly`, and sorts them by it. One that names an
 * occasion rejects by default, unless the field is derived.
 */
export function splitRejecting(
  lists: readonly (readonly When[])[],
  isDerived: boolean,
): {
  all: When[][];
  rejecting: When[][];
  ignoring: When[][];
  /** The freezes among them: predicates that may read the row, and those that say `reject: true`. */
  freezing: When[][];
} {
  const hasOption = (when: unknown): when is AnyObject => isObject(when) && 'reject' in when;
  const all = lists.map((list) =>
    list.flatMap((when: unknown) => {
      if (!hasOption(when)) return when as When;
      const { reject: _reject, ...rest } = when;
      return Object.keys(rest).length > 0 ? (rest as When) : [];
    }),
  );
  const isOccasion = (when: When): boolean => !isObject(when) || 'except' in when;
  const given = (list: When[]): unknown =>
    (lists[all.indexOf(list)] as readonly unknown[]).find(hasOption)?.reject;
  const [rejecting, ignoring] = partition(
    all,
    (list) => given(list) ?? (!isDerived && list.some(isOccasion)),
  );
  const freezing = all.flatMap((list) => {
    const predicates = list.filter((when) => typeof when === 'function');
    // `decide` takes a predicate with two parameters to read its row, so the wrapper makes each a freeze.
    const onRow = given(list)
      ? predicates.map(
          (predicate): Predicate =>
            (context, row) =>
              predicate(context, row),
        )
      : predicates.filter(mayReadRow);
    return onRow.length > 0 ? [onRow] : [];
  });
  return { all, rejecting, ignoring, freezing };
}

function isIterable(value: unknown): boolean {
  return typeof value === 'object' && value !== null && Symbol.iterator in value;
}

import type { SerializerContext, When } from '../../decorators/context.js';
import { SerializerConfigError } from '../../errors.js';
import { isObject, isThenable, type AnyObject } from '../../values/objects.js';
import { assertAction } from './actions.js';
import type { Actions } from './plan.js';

type Predicate = (context: SerializerContext, row: AnyObject) => unknown;

/** A `when` list, with the part that depends on the action already decided. */
export interface Rule {
  readonly always: boolean;
  readonly predicates: readonly Predicate[];
  readonly needs: readonly string[];
  readonly culprit: string;
}

/** A rule's answer for a whole request, or the word that each row must be asked. */
export type RuleResult = boolean | 'per-row';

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
      } else if (isObject(when) && Object.keys(when).join() === 'except' && 'except' in when) {
        const except = when.except as Actions;
        for (const action of except) assertAction(action, known, culprit);
        always ||= !except.some((action) => actions.includes(action));
      } else if (isObject(when) && Object.keys(when).join() === 'needs' && 'needs' in when) {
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

/** Asks a rule once for a whole request. */
export function decide(rule: Rule, context: SerializerContext): RuleResult {
  if (rule.always) return true;
  let verdict: RuleResult = false;
  for (const predicate of rule.predicates) {
    const answer = predicate.length > 1 ? 'per-row' : withoutRow(rule, predicate, context);
    if (answer === true) return true;
    verdict ||= answer;
  }
  return verdict;
}

/** Asks a rule about one row. */
export function applies(rule: Rule, context: SerializerContext, row: AnyObject): boolean {
  return rule.always || rule.predicates.some((predicate) => ask(rule, predicate, context, row));
}

function ask(
  rule: Rule,
  predicate: Predicate,
  context: SerializerContext,
  row: AnyObject,
): boolean {
  const answer = predicate(context, row);
  if (!isThenable(answer)) return Boolean(answer);
  throw new SerializerConfigError(
    rule.culprit,
    'a predicate returned a promise',
    'Make it synchronous, and name the relations it reads with { needs }',
  );
}

/** A wrapped predicate hides its second parameter, so a stand-in row reports any look at it. */
function withoutRow(rule: Rule, predicate: Predicate, context: SerializerContext): RuleResult {
  let looked = false;
  const look = (): never => {
    looked = true;
    throw new Error('This predicate reads its row');
  };
  const standIn = new Proxy({}, { get: look, has: look, ownKeys: look, getPrototypeOf: look });
  try {
    const answer = ask(rule, predicate, context, standIn);
    return looked ? 'per-row' : answer;
  } catch (error) {
    if (looked) return 'per-row';
    throw error;
  }
}

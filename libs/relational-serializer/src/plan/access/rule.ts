import type { SerializerContext } from '../../decorators/context.js';
import { SerializerConfigError } from '../../errors.js';
import { blame } from '../../telemetry/blame.js';
import { isThenable, type AnyObject } from '../../values/objects.js';
import type { Predicate, Rule, RuleResult } from '../model/access-rule.js';
import { rowForRules } from './callback-rows.js';

const READS_ROW = new Error('This predicate reads its row');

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
  if (rule.always || rule.predicates.length === 0) return rule.always;
  const given = rowForRules(rule.table, row);
  return rule.predicates.some((predicate) => ask(rule, predicate, context, given));
}

/** Whether a predicate may read its row. A wrapped one, with no parameters, does not say. */
export function mayReadRow(predicate: Predicate): boolean {
  return predicate.length !== 1;
}

function ask(
  rule: Rule,
  predicate: Predicate,
  context: SerializerContext,
  row: AnyObject,
): boolean {
  let answer: unknown;
  try {
    answer = predicate(context, row);
  } catch (error) {
    // Reading the stack of the error that a stand-in row throws would slow every request.
    throw error === READS_ROW ? error : blame(error, `a rule of ${rule.culprit}`);
  }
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
    throw READS_ROW;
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

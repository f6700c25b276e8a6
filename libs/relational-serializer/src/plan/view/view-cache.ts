import type { SerializerContext } from '../../decorators/context.js';
import { hasLoadListeners } from '../../orm/entities/subscribers.js';
import { Table } from '../../orm/schema/table.js';
import { BoundedCache } from '../../values/bounded-cache.js';
import { cached } from '../../values/objects.js';
import { readAccess } from '../access/field-access.js';
import type { RuleResult } from '../model/access-rule.js';
import type { BoundDto, Field } from '../model/plan.js';

/** Whether this request is shown a field, or whether a table has load listeners now. */
export type Question = Field | Table;

/** Answers the only questions on which a view may depend, besides its action and its selection. */
export type Ask = (question: Question) => RuleResult;

interface Built<Value> {
  readonly answers: readonly (readonly [Question, RuleResult])[];
  readonly value: Value;
}

/** For each DTO, the most actions and selections that are kept, and the most views of each. */
const MAX_KEYS = 32;
const MAX_VIEWS = 8;

/** Answers a question for one request. */
export function answer(question: Question, context: SerializerContext): RuleResult {
  return question instanceof Table ? hasLoadListeners(question) : readAccess(question, context);
}

/** Shares a view between the requests that give the same answers, and with it the SQL that loads it. */
export class ViewCache<Value> {
  private readonly byDto = new WeakMap<BoundDto, BoundedCache<string, Built<Value>[]>>();

  get(
    boundDto: BoundDto,
    key: string,
    context: SerializerContext,
    build: (ask: Ask) => Value,
  ): Value {
    const answers = new Map<Question, RuleResult>();
    const ask: Ask = (question) => cached(answers, question, () => answer(question, context));
    const byKey = cached(this.byDto, boundDto, () => new BoundedCache(MAX_KEYS));
    const known = byKey.get(key) ?? [];
    // Each answer decides the next question, so no rule is asked that building would not ask.
    const same = known.find((built) =>
      built.answers.every(([question, given]) => ask(question) === given),
    );
    if (same) return same.value;
    const value = build(ask);
    byKey.set(key, [{ answers: [...answers], value }, ...known.slice(0, MAX_VIEWS - 1)]);
    return value;
  }
}

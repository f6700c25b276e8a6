import type { SerializerContext } from '../../decorators/context.js';
import { BoundedCache } from '../../values/bounded-cache.js';
import { cached } from '../../values/objects.js';
import type { RuleResult } from '../model/access-rule.js';
import { answer, type Ask, type Question } from './questions.js';

interface Built<Value> {
  readonly answers: readonly (readonly [Question, RuleResult])[];
  readonly value: Value;
}

/** For each DTO, the most actions and selections that are kept, and the most views of each. */
const MAX_KEYS = 32;
const MAX_VIEWS = 8;
/** The most levels that those have in all. A level takes some kilobytes, with its statements. */
const MAX_LEVELS = 1000;

/** Shares a view between the requests that give the same answers, and with it the SQL that loads it. */
export class ViewCache<Value> {
  private byKey = new BoundedCache<string, Built<Value>[]>(MAX_KEYS);
  private levels = 0;

  /** A view grows as rows reach its levels, and calls `addLevel` for each. */
  get(
    key: string,
    context: SerializerContext,
    build: (ask: Ask, addLevel: () => void) => Value,
  ): Value {
    const answers = new Map<Question, RuleResult>();
    const ask: Ask = (question) => cached(answers, question, () => answer(question, context));
    const { byKey } = this;
    const known = byKey.get(key) ?? [];
    // Each answer decides the next question, so no rule is asked that building would not ask.
    const same = known.find((built) =>
      built.answers.every(([question, given]) => ask(question) === given),
    );
    if (same) return same.value;
    const value = build(ask, () => {
      if (byKey !== this.byKey || ++this.levels <= MAX_LEVELS) return;
      this.byKey = new BoundedCache(MAX_KEYS);
      this.levels = 0;
    });
    byKey.set(key, [{ answers: [...answers], value }, ...known.slice(0, MAX_VIEWS - 1)]);
    return value;
  }
}

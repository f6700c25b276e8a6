import type { StandardResult } from '../../../decorators/standard-schema.js';
import { SerializerConfigError, SerializerValidationException } from '../../../errors.js';
import type { Field } from '../../../plan/model/plan.js';
import { blaming } from '../../../telemetry/blame.js';
import { type BodyPath, Issues } from '../../../values/issues.js';
import { memoField } from '../../../values/memo.js';
import { cached, canonicalJson, isThenable } from '../../../values/objects.js';

// A body is read synchronously. Where a schema answers with a promise, the reading goes on without
// that value, and starts again once all answers are there.

/** A reading finds all its promises at once, so only a body that changes as it is read needs more than two. */
const MAX_READINGS = 5;

/** The asynchronous answers for one body. */
class Answers {
  readonly known = new Map<Field, Map<string, StandardResult>>();
  readonly pending: PromiseLike<unknown>[] = [];
  /** The field that was last waited for. */
  culprit = '';
}

class AnswersPending extends Error {}

const answersField = memoField<Answers>();

function answersOf(issues: Issues): Answers {
  return answersField(issues, () => new Answers());
}

/** Runs a field's schema. It gives nothing if the answer is yet to come. */
export function askSchema(
  issues: Issues,
  field: Field,
  json: unknown,
  at: BodyPath,
): StandardResult | undefined {
  const answers = answersOf(issues);
  const key = (): string => canonicalJson([at.segments, json]);
  const known = answers.known.get(field)?.get(key());
  if (known) return known;
  const result = validateWith(field, json);
  if (!isThenable(result)) return result as StandardResult;
  const [ofField, asked] = [
    cached(answers.known, field, () => new Map<string, StandardResult>()),
    key(),
  ];
  const settled = Promise.resolve(result).then((answer) =>
    ofField.set(asked, answer as StandardResult),
  );
  // The reading may fail for another reason before anything waits for this.
  settled.catch(() => undefined);
  answers.pending.push(settled);
  answers.culprit = field.culprit;
  return undefined;
}

/** A schema's answer, or the promise of it. */
export function validateWith(
  { schema, culprit }: Field,
  json: unknown,
): StandardResult | Promise<StandardResult> {
  const validate = (): StandardResult | Promise<StandardResult> => schema!.validate(json);
  return blaming(validate, `the \`schema\` of ${culprit}`)();
}

/** Ends a reading that lacks the answer of a schema. Call it as soon as the body has been read. */
export function assertAnswered(issues: Issues): void {
  if (isWaiting(issues)) throw new AnswersPending();
}

function isWaiting(issues: Issues): boolean {
  return answersOf(issues).pending.length > 0;
}

/** Runs work that reads a body, and runs it again with new `Issues` if it had to wait for a schema. */
export async function withSchemaAnswers<T>(
  first: Issues,
  work: (issues: Issues) => Promise<T>,
): Promise<T> {
  for (let issues = first, readings = 1; ; readings++) {
    try {
      return await work(issues);
    } catch (error) {
      // A value that is waited for counts as refused, which may have ended the reading early.
      const isEarly = error instanceof SerializerValidationException && isWaiting(issues);
      if (!(error instanceof AnswersPending) && !isEarly) throw error;
    }
    const answers = answersOf(issues);
    await Promise.all(answers.pending.splice(0));
    if (readings === MAX_READINGS) {
      const cause =
        'its asynchronous `schema` is given another value each time that the body is read';
      throw new SerializerConfigError(
        answers.culprit,
        cause,
        'Have each @Transform above it give the same result for the same input',
      );
    }
    answersField((issues = new Issues()), () => answers);
  }
}

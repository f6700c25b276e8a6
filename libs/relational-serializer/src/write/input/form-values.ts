import { type SerializerIssue, validationError } from '../../errors.js';
import type { SerializerLimits } from '../../plan/model/limits.js';
import { memoField } from '../../values/memo.js';
import type { ValueType } from '../../values/value-type.js';
import { assertWithinLimits, type BodySize, countJsonValues, tooMany } from './body-limits.js';
import type { BodyPath } from '../../values/issues.js';
import type { FormFacts, InputContext } from './row-input.js';

/** What a field expects, as far as a form needs to know. */
export type Shape = 'list' | 'object' | ValueType['kind'];

/** The size of a form with the JSON text parsed so far. Each reading of a form has its own `Issues`. */
const sizes = memoField<BodySize>();

/** Whether a form's value may spell an object or a list. */
export function looksLikeJson(text: string): boolean {
  return /^\s*[[{]/.test(text);
}

/** Gives what JSON would have held for a form's value, which is text whatever it stands for. */
export function fromForm(
  inputContext: InputContext,
  value: unknown,
  shape: Shape,
  bodyPath: BodyPath,
): unknown {
  if (!inputContext.form || shape === 'text') return value;
  if (shape === 'list' && Array.isArray(value) && value.length === 1 && value[0] === '') return [];
  if (typeof value !== 'string') return value;
  if (value === 'null') return null;
  if (value === '') return shape === 'list' ? [] : null;
  if (shape === 'json' || (looksLikeJson(value) && (shape === 'list' || shape === 'object'))) {
    const parsed = parseJsonText(
      value,
      bodyPath.segments,
      inputContext.settings.limits,
      factsOfReading(inputContext),
    );
    if (parsed !== undefined) return parsed;
  }
  return shape === 'list' ? [value] : value;
}

/** The object or list that a form's envelope holds as JSON text. It counts towards the form's size. */
export function fromEnvelopeOfForm(
  form: FormFacts,
  limits: SerializerLimits,
  value: unknown,
): unknown {
  if (typeof value !== 'string' || !looksLikeJson(value)) return value;
  return parseJsonText(value, [], limits, form) ?? value;
}

function factsOfReading({ form, issues }: InputContext): FormFacts {
  return { ...form, size: sizes(issues, () => ({ ...form!.size })) };
}

/** Parses a value's JSON text, which counts towards the limits of the form as a whole. */
function parseJsonText(
  text: string,
  path: SerializerIssue['path'],
  limits: SerializerLimits,
  { size, textReadByGuards }: FormFacts,
): unknown {
  if (size.values + countJsonValues(text) - 1 > limits.values)
    throw tooMany(limits.values, 'values');
  if (path.filter((key) => typeof key === 'string').length > limits.depth) {
    throw validationError(
      path,
      'limit_exceeded',
      `expected at most ${limits.depth} levels of nesting`,
    );
  }
  let parsed: unknown;
  try {
    parsed = JSON.parse(text);
  } catch {
    return undefined;
  }
  if (textReadByGuards?.has(text)) {
    throw validationError(
      path,
      'invalid',
      'may not be JSON text here; spell it with keys such as a[0][b], or send a JSON body',
    );
  }
  assertWithinLimits(parsed, limits, path, size);
  return parsed;
}

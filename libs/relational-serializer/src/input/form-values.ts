import type { ValueType } from '../values/value-type.js';
import { assertWithinLimits } from './body-limits.js';
import type { BodyPath } from './issues.js';
import type { InputContext } from './row-input.js';

/** What a field expects, as far as a form needs to know. */
export type Shape = 'list' | 'object' | ValueType['kind'];

/** Gives what JSON would have held for a form's value, which is text whatever it stands for. */
export function fromForm(
  inputContext: InputContext,
  value: unknown,
  shape: Shape,
  bodyPath: BodyPath,
): unknown {
  if (!inputContext.isForm || shape === 'text') return value;
  if (shape === 'list' && Array.isArray(value) && value.length === 1 && value[0] === '') return [];
  if (typeof value !== 'string') return value;
  if (value === 'null') return null;
  if (value === '') return shape === 'list' ? [] : null;
  if (shape === 'json' || (/^\s*[[{]/.test(value) && (shape === 'list' || shape === 'object'))) {
    const parsed = parseJson(value);
    assertWithinLimits(parsed, inputContext.settings.limits, bodyPath.segments);
    if (parsed !== undefined) return parsed;
  }
  return shape === 'list' ? [value] : value;
}

function parseJson(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}

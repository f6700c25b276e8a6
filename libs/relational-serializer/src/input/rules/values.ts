import type { Check, Checks } from '../../plan/model/validation-rules.js';
import { isNil } from '../../values/objects.js';

/** A parsed value as the DTO declares it, which for a date may not be as the entity holds it. */
export function asDeclared(value: unknown, checks: Checks | undefined): unknown {
  if (checks?.declaredType === String && value instanceof Date) return value.toISOString();
  return checks?.declaredType === Date && typeof value === 'string' ? new Date(value) : value;
}

/** What rules are shown: the parsed value, unless parsing only respelt text, as in `10:00:00`. */
export function shownToRules(parsed: unknown, sent: unknown): unknown {
  return isText(parsed) && isText(sent) ? sent : parsed;
}

/**
 * Judges a value that parsing changed. `ValidationPipe` shows a rule what was sent, so a rule about
 * text passes the text of a date. A rule about numbers passes `"5"` too, by its parsed value.
 */
export function passesAsParsedOrSent(
  { kind }: Check,
  parsed: unknown,
  sent: unknown,
  passes: (value: unknown) => unknown,
): unknown {
  const shown = shownToRules(parsed, sent);
  if (kind === 'custom') return passes(shown);
  // Another spelling must not get a forbidden value stored.
  if (kind === 'forbidding') return passes(parsed) && passes(sent);
  return passes(shown) || (shown !== sent && passes(sent));
}

function isText(value: unknown): boolean {
  if (!Array.isArray(value)) return typeof value === 'string';
  return value.every((item) => isNil(item) || isText(item));
}

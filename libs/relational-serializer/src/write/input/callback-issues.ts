import { paramsOf, type SerializerIssue, SerializerValidationException } from '../../errors.js';
import { type Field, mayBeWritten, nestedDtoOf, type Plan } from '../../plan/model/plan.js';
import { isObject } from '../../values/objects.js';
import type { BodyPath, Issues } from '../../values/issues.js';

/**
 * Runs a callback, and takes the messages it returns or the issues it throws as relative to a place.
 * `plan` is that of the object there, whose properties the callback names and the client may not.
 */
export async function collectIssuesFrom(
  issues: Issues,
  bodyPath: BodyPath,
  callback: () => unknown,
  plan?: Plan,
): Promise<void> {
  const at = (path: SerializerIssue['path']): BodyPath =>
    clientPath(plan, path).reduce((inner, key) => inner.at(key), bodyPath);
  try {
    const verdict = await callback();
    if (typeof verdict === 'string') return issues.add(bodyPath, 'invalid', verdict);
    if (verdict === false) return issues.add(bodyPath, 'invalid', 'is not valid');
    for (const [name, message] of Object.entries(verdict ?? {})) {
      if (typeof message === 'string') issues.add(at(pathIn(plan, name)), 'invalid', message);
    }
  } catch (thrown) {
    const error = originalOf(thrown);
    if (!(error instanceof SerializerValidationException)) throw thrown;
    for (const issue of error.issues)
      issues.add(at(issue.path), issue.code, issue.message, paramsOf(issue));
  }
}

/** The path that a key of messages spells, as in `lines.0.cost`. */
function pathIn(plan: Plan | undefined, key: string): SerializerIssue['path'] {
  const parts = key.split('.');
  const isNested = plan?.fields.some(
    ({ name, declaredName, property, content }) =>
      property === parts[0] && (nestedDtoOf(content) ?? name !== declaredName),
  );
  return isNested ? parts.map((part) => (/^\d+$/.test(part) ? Number(part) : part)) : [key];
}

/** A path of properties, of the DTO or else of its entity, by their names in JSON. */
function clientPath(
  plan: Plan | undefined,
  [key, ...rest]: SerializerIssue['path'],
): SerializerIssue['path'] {
  if (key === undefined) return [];
  if (typeof key === 'number') return [key, ...clientPath(plan, rest)];
  const fields = plan?.fields ?? [];
  const field =
    fields.find(({ property }) => property === key) ??
    fields.find(({ name }) => name === key) ??
    fields.find((one) => sourceOf(one) === key && mayBeWritten(one));
  return [
    field?.name ?? key,
    ...clientPath(field && nestedDtoOf(field.content)?.plan(plan!.actions), rest),
  ];
}

function sourceOf({ content }: Field): string | undefined {
  if (content.kind === 'relation')
    return content.link?.kind === 'inline' ? undefined : content.relations[0].propertyPath;
  const value = content.kind === 'document' ? content.value : content;
  return value.kind === 'value' ? value.path.join('.') : undefined;
}

const ORIGINAL = Symbol('the refusal that this error replaces');

/** Notes which refusal an error of the app's factory stands for, so that a write around it still can read that. */
export function replacing<Made>(refusal: unknown, made: Made): Made {
  if (isObject(made) && made !== refusal)
    Reflect.defineProperty(made, ORIGINAL, { value: refusal, configurable: true });
  return made;
}

/** The refusal behind an error of the app's factory, or else the error itself. */
export function originalOf(error: unknown): unknown {
  return (isObject(error) && (error as { [ORIGINAL]?: unknown })[ORIGINAL]) || error;
}

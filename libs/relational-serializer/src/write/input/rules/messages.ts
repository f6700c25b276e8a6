import type { ValidationArguments } from 'class-validator';
import type { Field } from '../../../plan/model/plan.js';
import type { Check } from '../../../plan/model/validation-rules.js';

const MASK = 'the value';

/** The message of a rule that failed, with its tokens filled in. It never repeats a secret value. */
export function messageOf(
  { metadata, validator }: Check,
  args: ValidationArguments,
  secret: boolean,
  { name, declaredName }: Field,
): string {
  const write = (given: ValidationArguments): string => {
    const template = metadata.message || validator().defaultMessage?.(given) || 'is not valid';
    return typeof template === 'function' ? template(given) : template;
  };
  const { constraints = [], property, targetName } = args;
  const value: unknown = args.value;
  const tokens: Record<string, unknown> = {
    // A message goes to the client, who knows a field by the name that `naming` gives it.
    property: name === declaredName ? property : name,
    target: targetName,
    value: typeof value === 'object' ? undefined : secret ? MASK : value,
  };
  constraints.forEach((part, index) => {
    tokens[`constraint${index + 1}`] = Array.isArray(part) ? part.join(', ') : String(part);
  });
  const text = secret ? withoutValue(write, args) : write(args);
  return text.replace(/\$(property|target|value|constraint\d+)/g, (token, name: string) =>
    String(tokens[name] ?? token),
  );
}

/**
 * Writes a message again with a mask for the value, if a message function put the value in. Cutting
 * it out of the text would break a message that is JSON, as those of nestjs-i18n are.
 */
function withoutValue(
  write: (args: ValidationArguments) => string,
  args: ValidationArguments,
): string {
  const text = write(args);
  const { constraints, property, targetName } = args;
  const value: unknown = args.value;
  if (typeof value === 'object' || value === undefined) return text;
  const secret = String(value);
  const spellings = [secret, JSON.stringify(secret).slice(1, -1)];
  if (secret.length <= 3 || !spellings.some((spelling) => text.includes(spelling))) return text;
  const object = Object.create(Object.getPrototypeOf(args.object) as object) as object;
  for (const [key, held] of Object.entries(args.object))
    Reflect.set(object, key, held === value ? MASK : held);
  try {
    return write({ value: MASK, constraints, property, targetName, object });
  } catch {
    return text.replaceAll(secret, MASK);
  }
}

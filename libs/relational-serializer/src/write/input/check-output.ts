import { type BoundDto, nestedDtoOf } from '../../plan/model/plan.js';
import { type BodyPath, Issues } from '../../values/issues.js';
import { type AnyObject, isObject } from '../../values/objects.js';
import { NOT_NULL } from './read-value.js';
import { checkField, type Pending } from './run-validators.js';
import { itemsOf } from './validate-plain.js';

/** Holds rendered JSON to its DTO's rules. */
export async function checkOutput(
  boundDto: BoundDto,
  action: string,
  output: unknown,
): Promise<void> {
  const issues = new Issues();
  const pending: Pending = [];
  const visit = (current: BoundDto, json: unknown, bodyPath: BodyPath): void => {
    if (Array.isArray(json))
      json.forEach((item, index) => visit(current, item, bodyPath.at(index)));
    if (!isObject(json)) return;
    const plan = current.plan([action]);
    const shown = plan.fields.filter(({ name }) => Object.hasOwn(json, name));
    const object: AnyObject = Object.fromEntries(
      shown.map(({ property, name }) => [property, json[name]]),
    );
    for (const field of shown) {
      const value = json[field.name];
      if (value === null && !field.nullable && !field.reference)
        issues.report(bodyPath.at(field.name), NOT_NULL);
      else if (field.checks)
        checkField(issues, { plan, bodyPath, object }, field, value, pending, value ?? undefined);
      const nested = nestedDtoOf(field.content);
      if (nested) visit(nested, value, bodyPath.at(field.name));
    }
  };
  for (const { sent, bodyPath } of itemsOf(output)) visit(boundDto, sent, bodyPath);
  await Promise.all(pending);
  issues.throwIfAny();
}

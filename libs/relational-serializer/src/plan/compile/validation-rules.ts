import { TransformationType } from 'class-transformer';
import * as classValidator from 'class-validator';
import {
  getMetadataStorage,
  ValidationTypes,
  type ValidatorConstraintInterface,
} from 'class-validator';
import { blaming } from '../../telemetry/blame.js';
import type { AnyObject } from '../../values/objects.js';
import { assertAction, type Actions } from '../model/actions.js';
import type { Check, Checks, ValidationMetadata } from '../model/validation-rules.js';
import type { Declaration } from './declarations.js';

const PRESENCE_RULES = ['isDefined', 'isNotEmpty'];
const FORBIDDING_RULES = ['notEquals', 'isNotIn', 'arrayNotContains', 'arrayUnique', 'isNotEmpty'];
/** class-validator exports the name of each of its rules as a constant. */
const BUILT_IN_RULES = new Set<unknown>(Object.values(classValidator));

/** What class-transformer does to a value for `@Type`. It would make `"false"` true, so not Boolean. */
const CONVERSIONS = new Map<unknown, (value: string | number) => unknown>([
  [String, String],
  [Number, Number],
  [Date, (value) => new Date(value)],
]);

function kindOf(name: string): Check['kind'] {
  if (FORBIDDING_RULES.includes(name)) return 'forbidding';
  return BUILT_IN_RULES.has(name) ? 'built-in' : 'custom';
}

/** A value as the property's `@Type` converts it. */
function converted({ hinted }: Declaration, value: unknown): unknown {
  const convert = CONVERSIONS.get(hinted);
  if (!convert) return value;
  const one = (item: unknown): unknown =>
    typeof item === 'string' || typeof item === 'number' ? convert(item) : item;
  return Array.isArray(value) ? value.map(one) : one(value);
}

/** Whether something with these groups is in force. Groups are actions. */
function inForce(
  groups: readonly string[] | undefined,
  actions: Actions,
  known: Actions,
  culprit: string,
): boolean {
  for (const group of groups ?? []) assertAction(group, known, culprit);
  return !groups?.length || groups.some((group) => actions.includes(group));
}

/**
 * Collects a property's rules once, since class-validator's own `validate` searches every class
 * on each call. Where a column says whether the field is required or nullable, only the rules
 * about presence can overrule it.
 */
export function compileChecks(
  declaration: Declaration,
  columnDecides: boolean,
  actions: Actions,
  known: Actions,
): Checks | undefined {
  const active = declaration.validations.filter(
    ({ groups, always }) => always || inForce(groups, actions, known, declaration.culprit),
  );
  if (active.length === 0) return undefined;
  const conditional = active.filter(({ type }) => type === ValidationTypes.CONDITIONAL_VALIDATION);
  const isOptional = ({ name }: ValidationMetadata): boolean => name === 'isOptional';
  const rules = active.flatMap((metadata) =>
    getMetadataStorage()
      .getTargetValidatorConstraints(metadata.constraintCls)
      .map((constraint): Check => {
        let instance: ValidatorConstraintInterface | undefined;
        return {
          code: constraint.name || metadata.type,
          kind: constraint.async ? 'custom' : kindOf(constraint.name),
          metadata,
          validator: () => (instance ??= constraint.instance),
        };
      }),
  );
  return {
    conditions: conditional
      .filter((metadata) => !isOptional(metadata))
      .map(({ constraints }) => constraints[0] as Checks['conditions'][number]),
    optional: conditional.some(isOptional),
    rules,
    presence: columnDecides ? rules.filter(({ code }) => PRESENCE_RULES.includes(code)) : rules,
    absenceMessage: rules.find(
      ({ code, metadata }) => PRESENCE_RULES.includes(code) && metadata.message && !metadata.each,
    ),
    convert: (sent) => converted(declaration, sent),
    isAdopted: !declaration.native && declaration.writeOnly,
    declaredType: declaration.hinted ?? declaration.reflected,
  };
}

/** Chains a property's `@Transform`s for one direction. One with no direction is for input. */
export function compileTransform(
  declaration: Declaration,
  direction: 'input' | 'output',
  actions: Actions,
  known: Actions,
): ((value: unknown, holder: AnyObject) => unknown) | undefined {
  const steps = declaration.transforms.filter(
    ({ options: { toClassOnly, toPlainOnly, groups } }) =>
      (direction === 'output' ? toPlainOnly : toClassOnly || !toPlainOnly) &&
      inForce(groups, actions, known, declaration.culprit),
  );
  if (steps.length === 0) return undefined;
  const type =
    direction === 'input' ? TransformationType.PLAIN_TO_CLASS : TransformationType.CLASS_TO_PLAIN;
  const key = declaration.property;
  const options = { groups: [...actions] };
  const transform = (start: unknown, obj: AnyObject): unknown =>
    steps.reduce<unknown>(
      (value, step) => step.transformFn({ value, key, obj, type, options }),
      direction === 'input' ? converted(declaration, start) : start,
    );
  return blaming(transform, `a @Transform of ${declaration.culprit}`);
}

import type { getMetadataStorage, ValidatorConstraintInterface } from 'class-validator';
import type { AnyObject } from '../../values/objects.js';

/** One class-validator decorator. */
export type ValidationMetadata = ReturnType<
  ReturnType<typeof getMetadataStorage>['getTargetValidationMetadatas']
>[number];

/** One class-validator constraint. */
export interface Check {
  readonly code: string;
  /** `forbidding` is a built-in rule that names values to refuse, such as `@IsNotIn`. */
  readonly kind: 'built-in' | 'forbidding' | 'custom';
  readonly metadata: ValidationMetadata;
  /** Looked up on first use, since an app sets class-validator's container after it boots. */
  readonly validator: () => ValidatorConstraintInterface;
}

/** A property's class-validator rules under one set of actions. */
export interface Checks {
  readonly conditions: readonly ((object: AnyObject, value: unknown) => unknown)[];
  /** Whether it has `@IsOptional`. */
  readonly optional: boolean;
  readonly rules: readonly Check[];
  /** The rules that judge a null or missing value. */
  readonly presence: readonly Check[];
  /** The `@IsNotEmpty` or `@IsDefined` whose own message a null or missing value gets. */
  readonly absenceMessage: Check | undefined;
  /** Converts what was sent as the property's `@Type` would. */
  readonly convert: (sent: unknown) => unknown;
  /** Whether the property has only class-validator's decorators, and so is judged as `ValidationPipe` would. */
  readonly isAdopted: boolean;
  /** The type that the DTO declares, which is the type that its rules expect. */
  readonly declaredType: unknown;
}

import type { ValidationArguments } from 'class-validator';
import type { SerializerContext } from '../../decorators/context.js';
import type { RowChange } from '../../decorators/serializer-options.js';
import { rowForRules } from '../../plan/access/callback-rows.js';
import { type Field, nestedDtoOf, type Plan } from '../../plan/model/plan.js';
import type { Check, Checks } from '../../plan/model/validation-rules.js';
import { blaming } from '../../telemetry/blame.js';
import { type BodyPath, constraintParams, type Issues } from '../../values/issues.js';
import { type AnyObject, isNil, isThenable } from '../../values/objects.js';
import { collectIssuesFrom } from './callback-issues.js';
import { NOT_NULL, REQUIRED } from './read-value.js';
import { entriesOf, type FieldValue, isSecret, type RowInput } from './row-input.js';
import { asNumberRule, holdsExactNumbers } from './rules/exact-numbers.js';
import { messageOf } from './rules/messages.js';
import { checkKeyBySchema } from './schemas/apply-schema.js';

const isChanged = ({ changed }: FieldValue): boolean => changed;

/** Validators that are still running. */
export type Pending = PromiseLike<unknown>[];

/** The arguments of a constraint. Few look at the whole object, so it is built on demand. */
class Arguments implements ValidationArguments {
  constructor(
    readonly value: unknown,
    readonly constraints: unknown[],
    readonly property: string,
    private readonly holder: Holder,
  ) {}

  get targetName(): string {
    return this.holder.plan.dto.name;
  }

  get object(): object {
    return this.holder.object;
  }
}

/** An object whose fields are being checked. */
export interface Holder {
  readonly plan: Plan;
  readonly bodyPath: BodyPath;
  readonly parentFields?: readonly Field[];
  /** The values as an instance of the DTO. */
  readonly object: AnyObject;
}

class InputHolder implements Holder {
  readonly plan: Plan;
  readonly bodyPath: BodyPath;
  readonly parentFields: readonly Field[];
  private instance?: AnyObject;

  constructor(private readonly input: RowInput) {
    this.plan = input.plan;
    this.bodyPath = input.bodyPath;
    this.parentFields = input.subject.parentFields;
  }

  /** A rule that compares two fields sees the stored value of one that a PATCH leaves out. */
  get object(): AnyObject {
    if (this.instance) return this.instance;
    const { entries, subject } = this.input;
    const instance = Object.create(this.plan.dto.prototype as object) as AnyObject;
    for (const field of this.plan.fields) {
      const entry = entries.find((candidate) => candidate.field === field);
      const stored =
        field.content.kind === 'value' &&
        (field.content.column || (subject.isNew && !field.content.needs))
          ? field.content.read(subject.row)
          : undefined;
      const value = entry ? (entry.checked ?? entry.value) : stored;
      if (value !== undefined)
        Reflect.set(
          instance,
          field.property,
          shownToRules(asDeclared(value, field.checks), entry?.sent),
        );
    }
    return (this.instance = instance);
  }
}

/** Runs class-validator's rules and each field's `validate` on an object and its parts. */
export function checkInput(issues: Issues, input: RowInput, pending: Pending): void {
  const { entries, subject, absent, parts } = input;
  if (parts) for (const part of parts) checkInput(issues, part, pending);
  // A row that is sent back as it was read is not judged again.
  if (!subject.isNew && !entriesOf(input).some(isChanged)) return;
  const holder = new InputHolder(input);
  for (const { field, value, checked, sent, changed, fromServer, hasPassedSchema } of entries) {
    if (fromServer || value === undefined) continue;
    if (field.schema && field.content.kind === 'value' && !hasPassedSchema && value !== null)
      pending.push(checkKeyBySchema(issues, field, value, input.bodyPath.at(field.name)));
    if (field.checks) checkField(issues, holder, field, checked ?? value, pending, sent);
    if (!field.validate || !changed || value === null) continue;
    pending.push(
      collectIssuesFrom(
        issues,
        input.bodyPath.at(field.name),
        field.validate.bind(undefined, value, subject.context),
        nestedDtoOf(field.content)?.plan(input.plan.actions),
      ),
    );
  }
  if (absent) for (const field of absent) checkField(issues, holder, field, undefined, pending);
}

/** Runs one field's class-validator rules. */
export function checkField(
  issues: Issues,
  holder: Holder,
  field: Field,
  given: unknown,
  pending: Pending,
  sent?: unknown,
): void {
  const checks = field.checks!;
  const parsed = asDeclared(given, checks);
  const value = sent === undefined ? parsed : shownToRules(parsed, sent);
  if (isNil(value) && checks.optional) return;
  for (const condition of checks.conditions) if (!condition(holder.object, value)) return;
  for (const check of isNil(value) ? checks.presence : checks.rules) {
    const { validateIf, constraints } = check.metadata;
    if (validateIf && !validateIf(holder.object, value)) continue;
    const args = new Arguments(value, constraints, field.property, holder);
    const judge = (one: unknown): unknown => passes(check, field, one, args);
    const passed =
      sent === undefined ? judge(value) : passesAsParsedOrSent(check, parsed, sent, judge);
    if (passed !== true) settle(issues, holder, field, check, args, passed, pending);
  }
}

function settle(
  issues: Issues,
  holder: Holder,
  field: Field,
  check: Check,
  args: Arguments,
  passed: unknown,
  pending: Pending,
): void {
  if (isThenable(passed)) {
    pending.push(
      passed.then((valid) => settle(issues, holder, field, check, args, valid, pending)),
    );
  } else if (!passed) {
    const bodyPath = holder.bodyPath.at(field.name);
    if (isNil(args.value)) reportAbsence(issues, holder, field, args.value);
    else
      issues.add(
        bodyPath,
        check.code,
        messageOf(check, args, isSecret(field, holder.parentFields), field),
        constraintParams(check.code, args.constraints),
      );
  }
}

/** Reports a value that is missing or null, in the words of the field's own rule if it has some. */
export function reportAbsence(
  issues: Issues,
  source: Holder | RowInput,
  field: Field,
  value: null | undefined,
): void {
  const { code, message } = value === null ? NOT_NULL : REQUIRED;
  const bodyPath = source.bodyPath.at(field.name);
  const check = field.checks?.absenceMessage;
  if (!check) return issues.add(bodyPath, code, message);
  const holder = 'entries' in source ? new InputHolder(source) : source;
  const args = new Arguments(value, check.metadata.constraints, field.property, holder);
  issues.add(bodyPath, code, messageOf(check, args, false, field));
}

function passes(check: Check, field: Field, value: unknown, args: Arguments): unknown {
  const validator = check.validator();
  let validate = (one: unknown): unknown => validator.validate(one, args);
  if (check.kind === 'custom')
    validate = blaming(validate, `the rule ${check.code} of ${field.culprit}`);
  else if (!field.checks!.isAdopted && holdsExactNumbers(field))
    validate = asNumberRule(check, validate);
  if (!check.metadata.each || !Array.isArray(value)) return validate(value);
  const results = value.map((item) => validate(item));
  if (!results.some(isThenable)) return results.every(Boolean);
  return Promise.all(results).then((settled) => settled.every(Boolean));
}

/** Runs the `validate` hooks of an object's parts and then its own, where all below is valid. */
export async function runValidateHooks(
  issues: Issues,
  input: RowInput,
  row: AnyObject,
  context: SerializerContext,
  change: () => RowChange<AnyObject>,
): Promise<void> {
  for (const part of input.parts ?? []) {
    if (!part.parts && !part.plan.hooks.validate) continue;
    const values = part.subject.row;
    const sameRow = values === input.subject.row;
    const plain = (): RowChange<AnyObject> => ({ values, previous: undefined });
    await runValidateHooks(issues, part, sameRow ? row : values, context, sameRow ? change : plain);
  }
  const { validate } = input.plan.hooks;
  if (!validate || input.bodyPath.hasIssues) return;
  const { table } = input.plan;
  const { values, previous } = change();
  await collectIssuesFrom(
    issues,
    input.bodyPath,
    () =>
      validate(rowForRules(table, row), context, {
        values,
        previous: rowForRules(table, previous),
      }),
    input.plan,
  );
}

/** A parsed value as the DTO declares it, which for a date may not be as the entity holds it. */
function asDeclared(value: unknown, checks: Checks | undefined): unknown {
  if (checks?.declaredType === String && value instanceof Date) return value.toISOString();
  return checks?.declaredType === Date && typeof value === 'string' ? new Date(value) : value;
}

/** What rules are shown: the parsed value, unless parsing only respelt text, as in `10:00:00`. */
function shownToRules(parsed: unknown, sent: unknown): unknown {
  return isText(parsed) && isText(sent) ? sent : parsed;
}

/**
 * Judges a value that parsing changed. `ValidationPipe` shows a rule what was sent, so a rule about
 * text passes the text of a date. A rule about numbers passes `"5"` too, by its parsed value.
 */
function passesAsParsedOrSent(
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

import type { SerializerContext, When } from '../../decorators/context.js';
import { SerializerConfigError } from '../../errors.js';
import { whereToCondition } from '../../orm/sql/where-to-condition.js';
import { blaming } from '../../telemetry/blame.js';
import { ConfigErrors } from '../../values/config-errors.js';
import { copyValue, listOf } from '../../values/objects.js';
import type { Rule } from '../model/access-rule.js';
import { STANDARD_ACTIONS, type Actions } from '../model/actions.js';
import type { UrlColumn } from '../model/call.js';
import type { Namer } from '../model/naming.js';
import { planNeeds } from '../model/needs.js';
import { targetTableOf, type BoundDto, type Content, type Field } from '../model/plan.js';
import { compileRule, splitRejecting } from './access-rule.js';
import { planContent } from './content/content.js';
import { clientNameOf, type Declaration } from './declarations.js';
import {
  declaredEntityOf,
  type DtoBinding,
  type FieldBeingPlanned,
} from './field-being-planned.js';
import type { OptionChecker } from './option-types.js';
import { assertDecorators, effectiveOptions } from './options.js';
import { assertTransformsHaveDirection, assertTypeIsFixed } from './strict/class-transformer.js';
import { hidingInResponse } from './strict/hidden-in-response.js';
import type { Strictness } from './strict/strictness.js';
import type { UntypedFields } from './untyped-fields.js';
import { compileChecks, compileTransform } from './validation-rules.js';

/** What planning a field needs from the planner. */
export interface PlannerServices {
  readonly knownActions: Actions;
  readonly strictness: Strictness;
  readonly namer: Namer;
  readonly urlColumns: UrlColumn[];
  readonly optionChecker: OptionChecker;
  readonly untypedFields: UntypedFields;
  readonly tableOf: FieldBeingPlanned['tableOf'];
  boundDto(binding: DtoBinding): BoundDto;
}

/** Plans one property under some actions. It throws for all of its mistakes at once. */
export function planField(
  planner: PlannerServices,
  { dto: owner, table, prefix = [], overrides, showsAsUpdate }: DtoBinding,
  declaration: Declaration,
  actions: Actions,
): Field {
  const { knownActions: known, strictness, namer } = planner;
  const { name, property, culprit, fromContext, isOmitted } = declaration;
  const shownUnder = showsAsUpdate ? ['update', ...actions] : actions;
  const errors = new ConfigErrors();
  const options = effectiveOptions(planner, declaration, shownUnder, errors, overrides?.[name]);
  const { source = property, pick, omit, depth } = options;
  if (depth !== undefined && !(Number.isInteger(depth) && depth > 0)) {
    errors.add(
      new SerializerConfigError(culprit, `\`depth\` is ${depth}`, 'Give a whole number above zero'),
    );
  }
  const isNew = actions.includes('create');
  const planning: FieldBeingPlanned = {
    dto: owner,
    declaration,
    options,
    table,
    path: source === '.' ? prefix : [...prefix, ...source.split('.')],
    isNew,
    strictness,
    namer,
    urlColumns: planner.urlColumns,
    tableOf: planner.tableOf,
    bind: (dto, related) => planner.boundDto({ dto, table: related }),
    nest: (binding) =>
      planner.boundDto({
        ...binding,
        pick,
        omit,
        showsAsUpdate,
        overrides: below(overrides, name),
      }),
  };
  const planned = errors.attempt(() => {
    assertDecorators(declaration);
    return planContent(planning);
  })!;
  const entity = declaredEntityOf(planning);
  const { all, rejecting } = splitRejecting(declaration.readOnly);
  for (const when of [...declaration.hidden, ...all, fromContext?.when ?? []].flat())
    errors.attempt(() =>
      planNeeds(table, compileRule([[when]], actions, known, culprit).needs, culprit, entity),
    );
  for (const path of listOf(options.needs ?? []))
    errors.attempt(() => planNeeds(table, [path], culprit, entity));
  const hasColumn = planned?.required !== undefined;
  const checks = errors.attempt(() =>
    compileChecks(declaration, hasColumn && declaration.native, actions, known),
  );
  errors.throwIfAny();
  if (!isOmitted) planner.untypedFields.note(planning, planned.content);

  const rule = (lists: readonly (readonly When[])[], forced?: boolean, under = actions): Rule =>
    compileRule(forced === undefined ? lists : forced ? [[]] : [], under, known, culprit);
  const hiddenUnder = (under: Actions): Rule => rule(declaration.hidden, options.hidden, under);
  const hidden = hiddenUnder(actions);
  const inResponse =
    options.hidden !== undefined || isOmitted
      ? { writeOnly: false, rule: hidden }
      : hidingInResponse(strictness, declaration, hidden, actions, showsAsUpdate);
  const writeOnly = declaration.writeOnly || inResponse.writeOnly;

  const readOnly = rule(all, options.readOnly);
  const rejects = rejecting.length > 0 && options.readOnly !== false ? rule(rejecting) : undefined;
  const when = fromContext && rule([fromContext.when]);
  const needs = [options.needs ?? [], hidden.needs, readOnly.needs, when?.needs ?? []].flat();

  if (!writeOnly && !hidden.always && !isOmitted)
    assertTransformsHaveDirection(strictness, declaration);
  if (!options.codec && !isOmitted) assertTypeIsFixed(strictness, declaration);

  const fallback = defaultOf(options.default, declaration);
  // A full update may lack whatever the client was never shown. A custom action's body is no copy of a row.
  const unseen = writeOnly || hiddenUnder(['retrieve']).always;
  const isDemanded =
    options.required && actions.some((action) => !STANDARD_ACTIONS.includes(action));
  const excused =
    options.required === false || (isNew ? fallback !== undefined : unseen && !isDemanded);
  const requiredByColumn =
    !fallback && !checks?.optional && (planned.required ?? checks === undefined);
  const nullable = options.nullable ?? planned.nullable;
  return Object.freeze({
    name: clientNameOf(declaration, namer),
    declaredName: name,
    property,
    culprit,
    content: withNamedScope(planned.content, culprit),
    access: { hidden, hiddenInResponse: inResponse.rule, readOnly, rejects },
    writeOnly,
    neverWritable: fromContext ? 'the server sets it' : planned.neverWritable,
    required: !excused && (options.required ?? requiredByColumn),
    checksAbsence: !excused && !fallback && checks !== undefined && checks.presence.length > 0,
    nullable: nullable ?? (checks !== undefined || !!options.schema),
    default: fallback,
    fromContext: fromContext &&
      when && { value: blaming(fromContext.value, `the @FromContext of ${culprit}`), when },
    validate: options.validate,
    checks,
    schema: options.schema
      ? { standard: options.schema['~standard'], judgesNull: nullable === undefined }
      : undefined,
    transformInput: compileTransform(declaration, 'input', actions, known),
    transformOutput: compileTransform(declaration, 'output', shownUnder, known),
    writes: planned.writes ?? [],
    needs: planNeeds(table, needs, culprit, entity),
    depth,
  });
}

/** Makes a mistake in a relation's `scope`, which shows only once it runs, name the field. */
function withNamedScope(content: Content, culprit: string): Content {
  if (content.kind !== 'relation' || content.link?.kind !== 'reference') return content;
  const { scope } = content.link;
  if (!scope) return content;
  const checked: typeof scope = async (context) => {
    const where = await scope(context);
    try {
      whereToCondition(targetTableOf(content.relationQuery), where);
    } catch (error) {
      if (!(error instanceof SerializerConfigError)) throw error;
      throw new SerializerConfigError(
        culprit,
        'its `scope` cannot be applied',
        error.message.replace(/\.$/, ''),
      );
    }
    return where;
  };
  return { ...content, link: { ...content.link, scope: checked } };
}

function defaultOf(option: unknown, { initial }: Declaration): Field['default'] {
  if (typeof option === 'function') return option as (context: SerializerContext) => unknown;
  return option === undefined ? initial : () => copyValue(option);
}

/** The overrides meant for the DTO that a field nests. */
function below(overrides: DtoBinding['overrides'], name: string): DtoBinding['overrides'] {
  const entries = Object.entries(overrides ?? {})
    .filter(([key]) => key.startsWith(`${name}.`))
    .map(([key, override]) => [key.slice(name.length + 1), override] as const);
  return entries.length > 0 ? Object.fromEntries(entries) : undefined;
}

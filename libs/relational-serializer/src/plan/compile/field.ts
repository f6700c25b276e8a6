import { whereToCondition } from '../../db/sql/where-to-condition.js';
import type { SerializerContext, When } from '../../decorators/context.js';
import { SerializerConfigError } from '../../errors.js';
import { validatorOf } from '../../internals/zod.js';
import { blaming } from '../../telemetry/blame.js';
import { ConfigErrors } from '../../values/config-errors.js';
import { copyValue, listOf } from '../../values/objects.js';
import { mayReadRow } from '../access/rule.js';
import type { Rule } from '../model/access-rule.js';
import { type Actions, STANDARD_ACTIONS } from '../model/actions.js';
import type { Namer } from '../model/naming.js';
import { eagerNeeds, planNeeds } from '../model/needs.js';
import {
  type BoundDto,
  type Content,
  type Field,
  type Needs,
  targetTableOf,
} from '../model/plan.js';
import type { UrlColumn } from '../model/settings.js';
import { compileRule, splitRejecting } from './access-rule.js';
import { assertDecorators, effectiveOptions } from './check-options.js';
import { assertTransformsHaveDirection, assertTypeIsFixed } from './checks/class-transformer.js';
import { assertTypeIsKnown } from './checks/untyped-fields.js';
import { planContent } from './content/content.js';
import { clientNameOf, type Declaration } from './declarations.js';
import {
  declaredEntityOf,
  type DtoBinding,
  type FieldBeingPlanned,
} from './field-being-planned.js';
import { askedAsRetrieve, hidingInResponse } from './hidden-in-response.js';
import { compileChecks, compileTransform } from './validation-rules.js';

/** What planning a field needs from the planner. */
export interface PlannerServices {
  readonly knownActions: Actions;
  readonly namer: Namer;
  readonly urlColumns: UrlColumn[];
  readonly tableOf: FieldBeingPlanned['tableOf'];
  boundDto(binding: DtoBinding): BoundDto;
}

/** Plans one property under some actions. It throws for all of its mistakes at once. */
export function planField(
  planner: PlannerServices,
  { dto: owner, table, prefix = [], overrides, showsAsUpdate, isInRow }: DtoBinding,
  declaration: Declaration,
  actions: Actions,
): Field {
  const { knownActions: known, namer } = planner;
  const { name, property, culprit, fromContext, isOmitted } = declaration;
  const shownUnder = showsAsUpdate ? ['update', ...actions] : actions;
  const errors = new ConfigErrors();
  const options = effectiveOptions(known, declaration, shownUnder, errors, overrides?.[name]);
  const { source = property, pick, omit, depth } = options;
  if (depth !== undefined && !(Number.isInteger(depth) && depth > 0)) {
    errors.add(
      new SerializerConfigError(culprit, `\`depth\` is ${depth}`, 'Give a whole number above zero'),
    );
  }
  const isNew = actions.includes('create');
  const asRead = effectiveOptions(
    known,
    declaration,
    ['retrieve'],
    new ConfigErrors(),
    overrides?.[name],
  );
  const planning: FieldBeingPlanned = {
    dto: owner,
    declaration,
    options,
    table,
    path: source === '.' ? prefix : [...prefix, ...source.split('.')],
    isInRow,
    isNew,
    namer,
    urlColumns: planner.urlColumns,
    tableOf: planner.tableOf,
    bind: (dto, related) => planner.boundDto({ dto, table: related }),
    nest: (binding) =>
      planner.boundDto({
        ...binding,
        pick,
        omit,
        onRetrieve: { pick: asRead.pick, omit: asRead.omit },
        isInRow: !binding.table && (isInRow || table !== undefined),
        showsAsUpdate,
        overrides: below(overrides, name),
      }),
  };
  const planned = errors.attempt(() => {
    assertDecorators(declaration);
    return planContent(planning);
  })!;
  const entity = declaredEntityOf(planning);
  const isDerived = Boolean(planned?.neverWritable) && !planned.isFixed;
  const { all, rejecting, ignoring, freezing } = splitRejecting(declaration.readOnly, isDerived);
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
  if (!isOmitted) assertTypeIsKnown(planning, planned.content);

  const rule = (lists: readonly (readonly When[])[], forced?: boolean, under = actions): Rule => ({
    ...compileRule(forced === undefined ? lists : forced ? [[]] : [], under, known, culprit),
    table,
  });
  const hiddenUnder = (under: Actions): Rule => rule(declaration.hidden, options.hidden, under);
  const hidden = hiddenUnder(actions);
  const inResponse =
    options.hidden !== undefined || isOmitted
      ? { writeOnly: false, rule: hidden }
      : hidingInResponse(declaration, hidden, actions, showsAsUpdate);
  const writeOnly = declaration.writeOnly || inResponse.writeOnly;

  const readOnly = rule(all, options.readOnly);
  const rejects = ifItCanApply(rule(rejecting, options.readOnly === false ? false : undefined));
  const freezes = options.readOnly === false ? undefined : ifItCanApply(rule(freezing));
  const ignores = ifItCanApply(rule(ignoring, options.readOnly));
  const when = fromContext && rule([fromContext.when]);
  const hiddenOnRetrieve = askedAsRetrieve(hiddenUnder(['retrieve']));
  const transformOutput = compileTransform(declaration, 'output', shownUnder, known);

  if (!writeOnly && !hidden.always && !isOmitted) assertTransformsHaveDirection(declaration);
  if (!options.codec && !isOmitted) assertTypeIsFixed(declaration);

  const fallback = defaultOf(options.default, declaration);
  // A full update may lack whatever the client was never shown. A custom action's body is no copy of a row.
  const unseen = writeOnly || hiddenOnRetrieve.always;
  const isDemanded =
    options.required && actions.some((action) => !STANDARD_ACTIONS.includes(action));
  const excused =
    options.required === false || (isNew ? fallback !== undefined : unseen && !isDemanded);
  const requiredByColumn =
    !fallback && !checks?.optional && (planned.required ?? checks === undefined);
  const nullable = options.nullable ?? planned.nullable;
  const field: Field = {
    name: clientNameOf(declaration, namer),
    declaredName: name,
    property,
    culprit,
    content: withNamedScope(planned.content, culprit),
    access: {
      hidden,
      hiddenInResponse: inResponse.rule,
      hiddenOnRetrieve,
      readOnly,
      rejects,
      ignores,
      freezes,
    },
    writeOnly,
    neverWritable: fromContext ? 'the server sets it' : planned.neverWritable,
    isFixed: !fromContext && !transformOutput && Boolean(planned.neverWritable && planned.isFixed),
    required: !excused && (options.required ?? requiredByColumn),
    checksAbsence: !excused && !fallback && checks !== undefined && checks.presence.length > 0,
    nullable: nullable ?? (checks !== undefined || !!options.schema),
    default: fallback,
    fromContext: fromContext &&
      when && { value: blaming(fromContext.value, `the @FromContext of ${culprit}`), when },
    validate: options.validate,
    checks,
    schema: options.schema
      ? {
          standard: options.schema['~standard'],
          validate: validatorOf(options.schema),
          judgesNull: nullable === undefined,
        }
      : undefined,
    transformInput: compileTransform(declaration, 'input', actions, known),
    transformOutput,
    writes: planned.writes ?? [],
    ...needsOf(planning, [hidden, readOnly, ...listOf(when)], transformOutput !== undefined),
    depth,
    table,
  };
  const reference = planned.reference && {
    ...field,
    content: withNamedScope(planned.reference, culprit),
  };
  return Object.freeze(reference ? { ...field, reference } : field);
}

function ifItCanApply(rule: Rule): Rule | undefined {
  return rule.always || rule.predicates.length > 0 ? rule : undefined;
}

/** What a field's rules read, and what is read for its value. A write runs a `@Transform` too, to compare. */
function needsOf(
  planning: FieldBeingPlanned,
  rules: readonly Rule[],
  hasTransform: boolean,
): Pick<Field, 'needs' | 'shownNeeds'> {
  const { table, options, declaration } = planning;
  const planned = (paths: readonly string[] = []): Needs =>
    planNeeds(table, paths, declaration.culprit, declaredEntityOf(planning));
  const own = planned(options.needs);
  const readsRow = rules.some(({ predicates }) => predicates.some(mayReadRow));
  const isComputed = hasTransform || declaration.marker.decorator === 'Computed';
  return {
    needs: [
      ...planned(rules.flatMap(({ needs }) => needs)),
      ...(readsRow || hasTransform ? own : []),
      ...(readsRow ? eagerNeeds(table) : []),
    ],
    shownNeeds: isComputed ? [...own, ...eagerNeeds(table)] : own,
  };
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

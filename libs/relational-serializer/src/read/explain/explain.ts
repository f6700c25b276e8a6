import type { SerializerContext } from '../../decorators/context.js';
import { policyOf } from '../../plan/access/policy.js';
import { whyNotRead, whyNotWritten } from '../../plan/access/reasons.js';
import { rowActions } from '../../plan/model/actions.js';
import { isSystem } from '../../plan/model/context.js';
import { type BoundDto, type Field, nestedDtoOf, variantDtosOf } from '../../plan/model/plan.js';
import { unfoldsTooFar } from '../../plan/view/unfolding.js';
import { isTooDeep } from '../../plan/view/view.js';
import { listOf } from '../../values/objects.js';
import { explainStatements } from './explain-statements.js';

/** Says which fields a call reads and writes, why, and which statements loading takes. */
export function explain(boundDto: BoundDto, context: SerializerContext): string {
  const listed = unfoldsTooFar(boundDto, context.action)
    ? new Map([[boundDto, 'the top']])
    : undefined;
  const table = [['field', 'read', 'written'], ...fieldLines(boundDto, context, [], true, listed)];
  const widths = table[0].map((_, column) => Math.max(...table.map((line) => line[column].length)));
  const lines = table.map((line) =>
    line
      .map((cell, at) => cell.padEnd(widths[at]))
      .join('  ')
      .trimEnd(),
  );

  return [
    `${boundDto.dto.name}, action "${context.action}"`,
    ...policyLines(boundDto, context),
    ...actionLines(boundDto),
    ...constraintLines(boundDto),
    '',
    ...lines,
    '',
    ...explainStatements(boundDto, context),
  ].join('\n');
}

function policyLines({ table }: BoundDto, context: SerializerContext): string[] {
  const rules = table && !isSystem(context) ? (policyOf(table)?.rules ?? []) : [];
  const names = rules.map(({ owner, options }) => {
    const parts = Object.keys(options).map((name) =>
      name === 'through' ? `through ${listOf(options.through).join(' or ')}` : name,
    );
    return `${owner.name} (${parts.join(', ')})`;
  });
  return names.length > 0 ? [`Policies: ${names.join('; ')}`] : [];
}

function constraintLines(boundDto: BoundDto): string[] {
  return Object.entries(boundDto.plan(['update']).hooks.constraints ?? {}).map(
    ([name, { field, message }]) => `Constraint "${name}": ${field ?? 'the row'} ${message}`,
  );
}

function actionLines(boundDto: BoundDto): string[] {
  return [...boundDto.plan(['update']).declaredActions].map(
    ([name, { when, allow, input, set, run }]) => {
      const parts = [
        allow && 'asks `allow`',
        when && 'asks `when`',
        input && `takes ${input.dto.name}`,
        set.length > 0 && `sets ${set.map(([{ property }]) => property).join(' and ')}`,
        run && 'calls `run`',
      ];
      return `Action "${name}": ${parts.filter(Boolean).join(', ') || 'runs the hooks'}`;
    },
  );
}

/** The lines of a DTO's fields. With `listed`, each DTO is listed once, and named by that place after. */
function fieldLines(
  boundDto: BoundDto,
  context: SerializerContext,
  parentFields: readonly Field[],
  reachable: boolean,
  listed?: Map<BoundDto, string>,
): string[][] {
  const { action } = context;
  const writes = !['list', 'retrieve', 'destroy'].includes(action);
  const forWriting = boundDto.plan(writes ? rowActions(action, action === 'create') : [action]);
  const plan = boundDto.plan([action]);
  const ofVariants = variantDtosOf(plan).flatMap((variant) => {
    const isOwn = (path: string): boolean =>
      !plan.declared.has(path.split('.')[parentFields.length]);
    return fieldLines(variant, context, parentFields, reachable, listed)
      .filter(([path]) => isOwn(path))
      .map(([path, ...rest]) => [`${path} (${variant.dto.name})`, ...rest]);
  });
  const lines = plan.fields.flatMap((field, index) => {
    const read = isTooDeep(field, parentFields)
      ? `no: its depth is ${field.depth}`
      : whyNotRead(field, context);
    let written = 'no: this action does not write';
    if (writes)
      written = reachable
        ? whyNotWritten(boundDto, forWriting, forWriting.fields[index], context)
        : 'no: its row is not written here';
    const line = [[...parentFields, field].map(({ name }) => name).join('.'), read, written];
    const { content } = field;
    const nested = nestedDtoOf(content);
    const inert = read.startsWith('no') && written.startsWith('no');
    if (
      !nested ||
      inert ||
      isTooDeep(field, parentFields) ||
      (content.kind === 'relation' && content.expanded)
    )
      return [line];
    const place = listed?.get(nested);
    if (place) return [line, [`${line[0]}.*`, `as at ${place}`, '']];
    listed?.set(nested, line[0]);
    const owned = content.kind === 'relation' ? content.link?.kind === 'owned' : !field.reference;
    return [
      line,
      ...fieldLines(
        nested,
        context,
        [...parentFields, field],
        owned && !written.startsWith('no'),
        listed,
      ),
    ];
  });
  return [...lines, ...ofVariants];
}

import type { SerializerContext } from '../decorators/context.js';
import { decide, type Rule } from '../plan/model/access-rule.js';
import { rowActions } from '../plan/model/actions.js';
import {
  nestedDtoOf,
  variantDtosOf,
  type BoundDto,
  type Field,
  type Plan,
} from '../plan/model/plan.js';
import { serverTwinOf, sharedColumnsOf } from '../plan/model/shared-columns.js';
import { isTooDeep } from '../plan/view/view.js';
import { explainStatements } from './explain-statements.js';

/** Says which fields a call reads and writes, why, and which statements loading takes. */
export function explain(boundDto: BoundDto, context: SerializerContext): string {
  const table = [['field', 'read', 'written'], ...fieldLines(boundDto, context, [], true)];
  const widths = table[0].map((_, column) => Math.max(...table.map((line) => line[column].length)));
  const lines = table.map((line) =>
    line
      .map((cell, at) => cell.padEnd(widths[at]))
      .join('  ')
      .trimEnd(),
  );

  const statements = explainStatements(boundDto, context);
  return [
    `${boundDto.dto.name}, action "${context.action}"`,
    '',
    ...lines,
    '',
    `Statements to load any number of rows: at most ${statements.length}`,
    ...statements.map((text, index) => `${index + 1}. ${text}`),
  ].join('\n');
}

function fieldLines(
  boundDto: BoundDto,
  context: SerializerContext,
  parentFields: readonly Field[],
  reachable: boolean,
): string[][] {
  const { action } = context;
  const writes = !['list', 'retrieve', 'destroy'].includes(action);
  const forWriting = boundDto.plan(writes ? rowActions(action, action === 'create') : [action]);
  const plan = boundDto.plan([action]);
  const ofVariants = variantDtosOf(plan).flatMap((variant) => {
    const isOwn = (path: string): boolean =>
      !plan.declared.has(path.split('.')[parentFields.length]);
    return fieldLines(variant, context, parentFields, reachable)
      .filter(([path]) => isOwn(path))
      .map(([path, ...rest]) => [`${path} (${variant.dto.name})`, ...rest]);
  });
  const lines = plan.fields.flatMap((field, index) => {
    const read = whyNotRead(field, context, parentFields);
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
    const owned = content.kind !== 'relation' || content.link?.kind === 'owned';
    return [
      line,
      ...fieldLines(nested, context, [...parentFields, field], owned && !written.startsWith('no')),
    ];
  });
  return [...lines, ...ofVariants];
}

function ruling(rule: Rule, name: string, context: SerializerContext): string | undefined {
  const verdict = decide(rule, context);
  if (verdict === 'per-row') return `row by row: ${name} has a predicate on the row`;
  if (!verdict) return undefined;
  return rule.always
    ? `no: ${name} covers this action`
    : `no: a ${name} predicate is true for this user`;
}

function whyNotRead(
  field: Field,
  context: SerializerContext,
  parentFields: readonly Field[],
): string {
  if (field.writeOnly) return 'no: it is write-only';
  if (isTooDeep(field, parentFields)) return `no: its depth is ${field.depth}`;
  return ruling(field.hiddenInResponse, '@HiddenFor', context) ?? 'yes';
}

function whyNotWritten(
  boundDto: BoundDto,
  plan: Plan,
  field: Field,
  context: SerializerContext,
): string {
  if (field.neverWritable) return `no: ${field.neverWritable}`;
  const twin = serverTwinOf(boundDto, plan, field);
  if (twin) return `no: the server sets ${twin.name}, which is the same column`;
  const binding = sharedColumnsOf(boundDto, plan).flatMap(({ ruled, other, overlap }) =>
    other.field === field && overlap === 'within' ? ruled.chain : [],
  );
  const rulings = [field, ...binding].flatMap((one) => {
    const of = one === field ? '' : ` on ${one.name}`;
    return [
      ruling(one.hidden, `@HiddenFor${of}`, context),
      ruling(one.readOnly, `@ReadOnly${of}`, context),
    ];
  });
  const unwritable = rulings.find((text) => text?.startsWith('no')) ?? rulings.find(Boolean);
  return unwritable ?? (field.required && !context.partial ? 'yes, required' : 'yes');
}

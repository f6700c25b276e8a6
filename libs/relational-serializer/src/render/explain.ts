import type { SerializerContext } from '../decorators/context.js';
import { isOnParent } from '../load/related.js';
import { isNarrowed } from '../load/scope-to-sql.js';
import { decide, type Rule } from '../plan/model/access-rule.js';
import { rowActions } from '../plan/model/actions.js';
import {
  nestedBlueprint,
  targetOf,
  type Blueprint,
  type Field,
  type Reach,
} from '../plan/model/plan.js';
import { isTooDeep, viewOf, type Demand, type GroupView, type View } from '../plan/view/view.js';

/** Says which fields a call reads and writes, why, and which statements loading takes. */
export function explain(blueprint: Blueprint, context: SerializerContext): string {
  const table = [['field', 'read', 'written'], ...fieldLines(blueprint, context, [], true)];
  const widths = table[0].map((_, column) => Math.max(...table.map((line) => line[column].length)));
  const lines = table.map((line) =>
    line
      .map((cell, at) => cell.padEnd(widths[at]))
      .join('  ')
      .trimEnd(),
  );

  const { view, demand } = viewOf(blueprint, context);
  const statements = [
    ...scopeCheck(blueprint, context.action, 'the rows themselves'),
    ...statementsOf(view, demand, context.action, ''),
  ];
  return [
    `${blueprint.dto.name}, action "${context.action}"`,
    '',
    ...lines,
    '',
    `Statements to load any number of rows: at most ${statements.length}`,
    ...statements.map((text, index) => `${index + 1}. ${text}`),
  ].join('\n');
}

function fieldLines(
  blueprint: Blueprint,
  context: SerializerContext,
  trail: readonly Field[],
  reachable: boolean,
): string[][] {
  const { action } = context;
  const writes = !['list', 'retrieve', 'destroy'].includes(action);
  const forWriting = blueprint.plan(writes ? rowActions(action, action === 'create') : [action]);
  return blueprint.plan([action]).fields.flatMap((field, index) => {
    const read = whyNotRead(field, context, trail);
    let written = 'no: this action does not write';
    if (writes)
      written = reachable
        ? whyNotWritten(forWriting.fields[index], context)
        : 'no: its row is not written here';
    const line = [[...trail, field].map(({ name }) => name).join('.'), read, written];
    const { content } = field;
    const nested = nestedBlueprint(content);
    const inert = read.startsWith('no') && written.startsWith('no');
    if (
      !nested ||
      inert ||
      isTooDeep(field, trail) ||
      (content.kind === 'relation' && content.expanded)
    )
      return [line];
    const owned = content.kind !== 'relation' || content.link?.kind === 'owned';
    return [
      line,
      ...fieldLines(nested, context, [...trail, field], owned && !written.startsWith('no')),
    ];
  });
}

function ruling(rule: Rule, name: string, context: SerializerContext): string | undefined {
  const verdict = decide(rule, context);
  if (verdict === 'per-row') return `row by row: ${name} has a predicate on the row`;
  if (!verdict) return undefined;
  return rule.always
    ? `no: ${name} covers this action`
    : `no: a ${name} predicate is true for this user`;
}

function whyNotRead(field: Field, context: SerializerContext, trail: readonly Field[]): string {
  if (field.writeOnly) return 'no: it is write-only';
  if (isTooDeep(field, trail)) return `no: its depth is ${field.depth}`;
  return ruling(field.hidden, '@HiddenFor', context) ?? 'yes';
}

function whyNotWritten(field: Field, context: SerializerContext): string {
  if (field.locked) return `no: ${field.locked}`;
  const rulings = [
    ruling(field.hidden, '@HiddenFor', context),
    ruling(field.readOnly, '@ReadOnly', context),
  ];
  const barred = rulings.find((text) => text?.startsWith('no')) ?? rulings.find(Boolean);
  return barred ?? (field.required && !context.partial ? 'yes, required' : 'yes');
}

function scopeCheck(blueprint: Blueprint, action: string, name: string): string[] {
  return blueprint.plan([action]).hooks.scope ? [`${name}: scope check`] : [];
}

function statementsOf(view: GroupView, demand: Demand, action: string, prefix: string): string[] {
  const needed = demand.needs.flatMap((path) =>
    path.map((_, depth) =>
      path
        .slice(0, depth + 1)
        .map(({ propertyPath }) => propertyPath)
        .join('.'),
    ),
  );
  const fetched = new Set<Demand>();
  const visit = (part: View, name: string): string[] => {
    if (part.kind === 'group')
      return part.members.flatMap(({ field, view: inner }) =>
        visit(inner, `${name}.${field.name}`),
      );
    if (part.kind === 'aggregate') return [`${name}: ${part.fn} of ${rowsOf(part.reach)}`];
    if (part.kind === 'document')
      return [
        ...scopeCheck(part.content.blueprint, action, name),
        ...statementsOf(part.item, part.demand, action, `${name}.`),
      ];
    if (part.kind !== 'relation') return [];
    const { reach, relations } = part.content;
    const covered =
      fetched.has(part.demand) ||
      (!isNarrowed(reach) &&
        reach.order.length === 0 &&
        !reach.limit &&
        relations.length === 1 &&
        needed.includes(relations[0].propertyPath)) ||
      (prefix !== '' && isOnParent(reach, part.demand.selected(), part.demand.entities));
    fetched.add(part.demand);
    const own = covered ? [] : [`${name}: ${rowsOf(reach)}`];
    return part.item.kind === 'group'
      ? [...own, ...statementsOf(part.item, part.demand, action, `${name}.`)]
      : own;
  };
  return [
    ...[...new Set(needed)].map((path) => `${prefix}${path}: needed by a callback`),
    ...view.members.flatMap(({ field, view: part }) => visit(part, prefix + field.name)),
  ];
}

function rowsOf(reach: Reach): string {
  return `${targetOf(reach).label} rows${isNarrowed(reach) ? ', narrowed by a scope or filter' : ''}`;
}

import type { Type } from '@nestjs/common';
import { ownSerializerOf } from '../../decorators/registry.js';
import { SerializerConfigError, oneOf } from '../../errors.js';
import type { Table } from '../../orm/schema/table.js';
import { isPlainObject } from '../../values/objects.js';
import { hasPredicates } from '../access/field-access.js';
import { columnsBehind } from '../access/policy.js';
import { sharedColumnsOf, writersOf } from '../access/shared-columns.js';
import { RESERVED_NAMES } from '../model/actions.js';
import { planNeeds } from '../model/needs.js';
import {
  mayBeWritten,
  variantDtosOf,
  type BoundDto,
  type Field,
  type Plan,
  type PlannedAction,
} from '../model/plan.js';
import type { PlannerServices } from './field.js';
import { assertOptions } from './options.js';
import { ancestorsOf } from './strict/inheritance.js';

const OPTIONS = ['when', 'allow', 'input', 'set', 'run', 'needs'];

/** What planning actions needs from the planner. */
interface ActionServices extends Pick<PlannerServices, 'strictness' | 'boundDto'> {
  serverField(table: Table, property: string): Field;
}

/** The names of a DTO's actions. Routes are fixed before the module's options are known, so it looks behind mapped types too. */
export function declaredActionNames(dto: Type): string[] {
  if (typeof dto !== 'function') return [];
  const given = ancestorsOf(dto, true).map(({ owner }) => ownSerializerOf(owner)?.actions);
  return Object.keys(given.findLast(Boolean) ?? {});
}

/** Plans the `actions` of a DTO's `@Serializer`. */
export function planDeclaredActions(
  planner: ActionServices,
  { dto, table, hooks }: Pick<Plan, 'dto' | 'table' | 'hooks'>,
): Map<string, PlannedAction> {
  const planned = Object.entries(hooks.actions ?? {}).map(([name, action]) => {
    const culprit = `${dto.name}.actions.${name}`;
    const refuse = (cause: string, remedy: string): never => {
      throw new SerializerConfigError(culprit, cause, remedy);
    };
    if (!/^[a-z][\w-]*$/i.test(name) || RESERVED_NAMES.includes(name) || name in Object.prototype)
      refuse(
        'that cannot name an action',
        'Use a word that is no method of a resource, such as "send"',
      );
    if (!isPlainObject(action))
      refuse('it is not an object', "Write it like { set: { status: 'sent' } }");
    assertOptions(action, OPTIONS, culprit);
    for (const key of ['when', 'allow', 'input', 'run'] as const)
      if (action[key] !== undefined && typeof action[key] !== 'function')
        refuse(`\`${key}\` is not a function`, 'Give one');
    const set = Object.entries(action.set ?? {}).map(([property, value]) => {
      if (!table!.column(property) && !table!.relation(property))
        refuse(
          `\`set\` names "${property}", which ${table!.label} lacks`,
          oneOf(table!.properties()),
        );
      if (typeof value === 'function' || value === undefined)
        refuse(`\`set.${property}\` is no constant value`, 'Work it out in `run`');
      return [planner.serverField(table!, property), value] as const;
    });
    const inputDto = action.input?.();
    const record =
      typeof inputDto === 'function' ? planner.strictness.serializerOf(inputDto) : undefined;
    if (action.input && (typeof inputDto !== 'function' || record?.entity))
      refuse(
        'its `input` is no DTO of plain data',
        'Name a class that has @Serializer() with no entity',
      );
    const entity = planner.strictness.serializerOf(dto)?.entity?.();
    const needs = planNeeds(
      table,
      [...(hooks.needs ?? []), ...(action.needs ?? [])],
      culprit,
      entity,
    );
    const input = inputDto && planner.boundDto({ dto: inputDto });
    return [name, { ...action, set, input, needs }] as const;
  });
  return new Map(planned);
}

/** Refuses a DTO through which an update could do what an action's `set` does, and so skip the action. */
export function assertActionsCannotBeSkipped(boundDto: BoundDto): void {
  const base = boundDto.plan(['update']);
  for (const one of [boundDto, ...variantDtosOf(base)]) {
    const plan = one.plan(['update']);
    const actions = [...base.declaredActions, ...plan.declaredActions];
    if (actions.length === 0) continue;
    const bound = sharedColumnsOf(one, plan).map(({ other }) => other.field);
    const open = writersOf(plan).filter(
      ({ chain, field, isOmitted }) =>
        !isOmitted &&
        !bound.includes(field) &&
        chain.every(mayBeWritten) &&
        !chain.some(hasPredicates),
    );
    for (const [name, { set }] of actions) {
      const columns = set.flatMap(([{ property }]) => columnsBehind(plan.table!, property));
      const writer = open.find((candidate) =>
        candidate.columns.some((column) => columns.includes(column)),
      );
      if (!writer) continue;
      throw new SerializerConfigError(
        writer.field.culprit,
        `the action "${name}" sets it, and an update could do the same without the action's checks`,
        'Mark it @ReadOnly()',
      );
    }
  }
}

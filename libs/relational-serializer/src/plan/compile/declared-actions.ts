import type { Type } from '@nestjs/common';
import { ownSerializerOf } from '../../decorators/registry.js';
import type { DeclaredAction } from '../../decorators/serializer-options.js';
import { SerializerConfigError, oneOf } from '../../errors.js';
import type { Table } from '../../db/schema/table.js';
import { withBlame } from '../../telemetry/blame.js';
import type { ConfigErrors } from '../../values/config-errors.js';
import { isObject } from '../../values/objects.js';
import { columnsSetBy } from '../access/declared-actions.js';
import { hasPredicates } from '../access/field-access.js';
import { columnsBehind } from '../access/policy.js';
import { sharedColumnsOf, writersOf } from '../access/shared-columns.js';
import { isReservedName } from '../model/actions.js';
import { eagerNeeds, planNeeds } from '../model/needs.js';
import {
  mayBeWritten,
  variantDtosOf,
  type BoundDto,
  type Field,
  type Plan,
  type PlannedAction,
} from '../model/plan.js';
import type { PlannerServices } from './field.js';
import { ancestorsOf, serializerOf } from './inheritance.js';
import { CALLBACK, checkOptions, NAMES, OBJECT, type OptionTypes } from './option-types.js';

const TYPES: OptionTypes = {
  when: CALLBACK,
  allow: CALLBACK,
  input: CALLBACK,
  set: OBJECT,
  run: CALLBACK,
  needs: NAMES,
};

/** What planning actions needs from the planner. */
interface ActionServices extends Pick<PlannerServices, 'boundDto'> {
  serverField(table: Table, property: string): Field;
}

/** The names of a DTO's actions. Routes are fixed before any DTO is planned, so it reads the decorators. */
export function declaredActionNames(dto: Type): string[] {
  if (typeof dto !== 'function') return [];
  const given = ancestorsOf(dto).map(({ owner }) => ownSerializerOf(owner)?.actions);
  return [...new Set(given.flatMap((actions) => (isObject(actions) ? Object.keys(actions) : [])))];
}

/** Plans the `actions` of a DTO's `@Serializer`, and adds their mistakes to `errors`. */
export function planDeclaredActions(
  planner: ActionServices,
  plan: Pick<Plan, 'dto' | 'table' | 'hooks'>,
  errors: ConfigErrors,
): Map<string, PlannedAction> {
  const planned = new Map<string, PlannedAction>();
  for (const [name, given] of Object.entries(plan.hooks.actions || {})) {
    const culprit = `${plan.dto.name}.actions.${name}`;
    if (!/^[a-z][\w-]*$/i.test(name) || isReservedName(name)) {
      const remedy = 'Use a word that is no method of a resource, such as "send"';
      errors.add(new SerializerConfigError(culprit, 'that cannot name an action', remedy));
    }
    const sound = checkOptions(
      given,
      { allowed: Object.keys(TYPES), types: TYPES },
      culprit,
      errors,
    );
    const action = withBlame(sound, (option) => `the \`${option}\` of ${culprit}`);
    errors.attempt(() => planned.set(name, planAction(planner, plan, action, culprit)));
  }
  return planned;
}

function planAction(
  planner: ActionServices,
  { dto, table, hooks }: Pick<Plan, 'dto' | 'table' | 'hooks'>,
  action: DeclaredAction,
  culprit: string,
): PlannedAction {
  const refuse = (cause: string, remedy: string): never => {
    throw new SerializerConfigError(culprit, cause, remedy);
  };
  const set = entriesOfSet(table!, action.set || {}).map(([property, value]) => {
    if (columnsBehind(table!, property).some(({ metadata }) => metadata.isPrimary))
      refuse(`\`set.${property}\` is the row's key, which never changes`, 'Remove it');
    if (!table!.column(property) && !table!.relation(property))
      refuse(
        `\`set\` names "${property}", which ${table!.label} lacks`,
        oneOf(table!.properties()),
      );
    if (typeof value === 'function' || value === undefined)
      refuse(`\`set.${property}\` is no constant value`, 'Work it out in `run`');
    return [planner.serverField(table!, property), value] as const;
  });
  const inputDto = action.input ? action.input() : undefined;
  if (action.input && (typeof inputDto !== 'function' || serializerOf(inputDto)?.entity))
    refuse(
      'its `input` is no DTO of plain data',
      'Name a class that has @Serializer() with no entity',
    );
  const entity = serializerOf(dto)?.entity?.();
  return {
    when: action.when || undefined,
    allow: action.allow || undefined,
    run: action.run || undefined,
    set,
    input: inputDto && planner.boundDto({ dto: inputDto }),
    needs: [
      ...planNeeds(table, [...(hooks.needs || []), ...(action.needs || [])], culprit, entity),
      ...eagerNeeds(table),
    ],
  };
}

/** The values of `set` by property path, with those of an embedded object each on its own. */
function entriesOfSet(table: Table, set: object, prefix = ''): [string, unknown][] {
  return Object.entries(set).flatMap(([key, value]): [string, unknown][] =>
    table.embedded(prefix + key) && isObject(value)
      ? entriesOfSet(table, value, `${prefix}${key}.`)
      : [[prefix + key, value]],
  );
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
    for (const [name, action] of actions) {
      const columns = columnsSetBy(plan.table!, action);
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

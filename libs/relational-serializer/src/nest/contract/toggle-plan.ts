import { SerializerConfigError } from '../../errors.js';
import { resolvePropertyPath } from '../../orm/schema/property-path.js';
import type { Table } from '../../orm/schema/table.js';
import { styleOf } from '../../plan/compile/content/link.js';
import { planField } from '../../plan/compile/field.js';
import { assertOptions } from '../../plan/compile/options.js';
import type { Planner } from '../../plan/compile/planner.js';
import { STANDARD_ACTIONS } from '../../plan/model/actions.js';
import type { Field } from '../../plan/model/plan.js';
import { cached } from '../../values/objects.js';
import type { ToggleOptions } from './toggle-options.js';

const planned = new WeakMap<Table, Map<ToggleOptions, Field>>();

/** A field for a toggle's relation, which the DTO need not have. It refuses one that cannot work. */
export function planToggle(
  planner: Planner,
  table: Table,
  name: string,
  toggle: ToggleOptions,
): Field {
  const fields = cached(planned, table, () => new Map<ToggleOptions, Field>());
  return cached(fields, toggle, () => {
    const culprit = `The toggle "${name}" of ${table.label}`;
    assertToggle(table, name, toggle, culprit);
    return planField(
      planner,
      { dto: Object, table },
      {
        dto: Object,
        property: name,
        name,
        culprit,
        native: true,
        marker: { decorator: 'Nested', dto: () => Object },
        // The server chooses the target, so no scope has to keep the client from naming it.
        options: { source: toggle.relation, serializer: 'unscoped' },
        hidden: [],
        readOnly: [],
        writeOnly: true,
        reflected: undefined,
        hinted: undefined,
        validations: [],
        transforms: [],
      },
      ['update'],
    );
  });
}

function assertToggle(table: Table, name: string, toggle: ToggleOptions, culprit: string): void {
  const refuse = (cause: string, remedy: string): never => {
    throw new SerializerConfigError(culprit, cause, remedy);
  };
  if (STANDARD_ACTIONS.includes(name)) refuse('its name is a standard action', 'Rename it');
  assertOptions(toggle, ['relation', 'target'], culprit);
  if (typeof toggle.target !== 'function')
    refuse('it has no `target`', 'Give one, as in ({ user }) => user');
  const { joins, rest } = resolvePropertyPath(table, String(toggle.relation).split('.'));
  if (rest.length > 0 || styleOf(joins) !== 'joined') {
    refuse(
      `"${toggle.relation}" is not a list of links`,
      "Name a many-to-many relation, or a path through a join entity such as 'likes.user'",
    );
  }
}

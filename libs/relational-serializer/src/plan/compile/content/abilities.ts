import { oneOf } from '../../../errors.js';
import type { Table } from '../../../orm/schema/table.js';
import { ANY_JSON } from '../../../values/types/structured.js';
import type { JsonSchema } from '../../../values/value-type.js';
import type { AbilitiesContent } from '../../model/plan.js';
import { configError, type FieldBeingPlanned } from '../field-being-planned.js';
import { serializerOf } from '../inheritance.js';

/** Plans a `@Can`. */
export function planAbilities(planning: FieldBeingPlanned, table: Table): AbilitiesContent {
  if (table.primary.length === 0 || table.metadata.tableType === 'view')
    throw configError(planning, `no row of ${table.label} can be written`, 'Remove @Can');
  const declared = serializerOf(planning.dto)?.actions ?? {};
  const all = ['update', 'destroy', ...Object.keys(declared)];
  const { actions = all, fields = false } = planning.options;
  const unknown = actions.find((action) => !all.includes(action));
  if (unknown !== undefined)
    throw configError(planning, `\`actions\` names "${unknown}"`, oneOf(all));
  const properties: Record<string, JsonSchema> = Object.fromEntries(
    actions.map((action) => [action, { type: 'boolean' }]),
  );
  if (fields) properties.fields = { type: 'array', items: { type: 'string' } };
  const schema = { type: 'object', properties, required: Object.keys(properties) };
  return { kind: 'abilities', actions, listsFields: fields, type: { ...ANY_JSON, schema } };
}

import { SerializerConfigError } from '../../errors.js';
import { originOf } from '../../read/row-origin.js';
import type { Table } from '../../db/schema/table.js';
import type { Plan } from '../../plan/model/plan.js';
import { isObject, listOf, type AnyObject } from '../../values/objects.js';
import type { RouteRequest } from '../route-request.js';

/** Refuses a handler's result that holds rows rather than being one, which would be shown as `{}`. */
export function assertIsRow(routeRequest: RouteRequest, result: unknown): void {
  assertNotShown(routeRequest, result);
  const { runtime, route, checked, saved } = routeRequest;
  const [value] = listOf(result);
  if (!isObject(value) || value === saved || checked.has(value)) return;
  if (!runtime.hasTableAtBoot(route.dto)) return;
  const plan = runtime.boundDto(route.dto).plan(['retrieve']);
  if (!(plan.table ? isEnvelopeOf(plan.table, plan, value) : isEnvelopeOfPlain(plan, value)))
    return;
  const keys = Object.keys(value);
  const likely = keys.find((key) => Array.isArray(value[key])) ?? keys[0];
  throw new SerializerConfigError(
    route.dto.name,
    `the handler "${route.name}" returned { ${keys.slice(0, 5).join(', ')} }, which is not a row`,
    `Say where the rows are with \`key\`, as in @UseSerializer(${route.dto.name}, { key: '${likely}' }), or mark the handler @UseSerializer(null)`,
  );
}

/** A stream's rows would be shown twice. A copy of one bears no mark, so every plain object counts as one. */
function assertNotShown(routeRequest: RouteRequest, result: unknown): void {
  const table = routeRequest.streamed?.table;
  if (!table) return;
  const isPlain = (row: unknown): boolean =>
    isObject(row) && !originOf(row) && !table.isEntity(row);
  if (!listOf(result).some(isPlain)) return;
  const { dto, name } = routeRequest.route;
  throw new SerializerConfigError(
    dto.name,
    `the handler "${name}" returned rows of \`rows.stream()\`, which are shown already`,
    'Return `rows.page()` or the stream itself, or send the rows as a StreamableFile',
  );
}

function isEnvelopeOf(table: Table, plan: Plan, value: AnyObject): boolean {
  const hasKey = table.primary.some((column) => column.read(value) !== undefined);
  if (hasKey || table.isEntity(value) || Object.keys(value).length === 0) return false;
  const holdsEntities = Object.entries(value).some(
    ([key, inner]) => !table.relation(key) && table.isEntity(listOf(inner)[0]),
  );
  const properties = [...table.properties(), ...plan.fields.map(({ property }) => property)];
  return holdsEntities || !properties.some((property) => property.split('.')[0] in value);
}

/** Plain data may have any shape, so only an object of which no field could show anything is refused. */
function isEnvelopeOfPlain({ fields }: Plan, value: AnyObject): boolean {
  const showsNothing = fields.every(({ content }) => {
    const source = content.kind === 'document' ? content.value : content;
    return source.kind === 'value' && !(source.path[0] in value);
  });
  return showsNothing && Object.values(value).some(Array.isArray);
}

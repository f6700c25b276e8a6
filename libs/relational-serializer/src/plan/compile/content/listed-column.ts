import { oneOf } from '../../../errors.js';
import { configError, declaredEntityOf, type FieldBeingPlanned } from '../field-being-planned.js';
import { memberOf } from './value.js';

/** Refuses a name in `Columns` that is no value of the DTO's entity, whatever rules it has been given. */
export function assertListedColumn(planning: FieldBeingPlanned): void {
  const { table, path, declaration } = planning;
  if (!declaration.columnOf || !table) return;
  const { entity } = declaration.columnOf;
  const own = declaredEntityOf(planning) ?? table.metadata.target;
  const areClasses = typeof entity === 'function' && typeof own === 'function';
  // In an embedded object, the class is that of the object.
  if (areClasses && path.length === 1 && entity !== own && !(own.prototype instanceof entity)) {
    const remedy = `Write Columns(() => ${own.name}, …)`;
    throw configError(planning, `it is a column of ${entity.name}, not of ${own.name}`, remedy);
  }
  const name = path.join('.');
  const isKnown =
    table.column(name) ??
    table.relation(name) ??
    table.embedded(name) ??
    table.metadata.relationIds.find(({ propertyName }) => propertyName === name) ??
    memberOf(table, path);
  if (isKnown) return;
  const columns = table.properties().filter((property) => table.column(property));
  throw configError(planning, `${table.label} has no column "${name}"`, oneOf(columns));
}

import { oneOf, SerializerConfigError } from '../../errors.js';
import { resolvePropertyPath } from '../../orm/schema/property-path.js';
import type { Table } from '../../orm/schema/table.js';
import type { Needs } from './plan.js';

/** Resolves the relation paths that callbacks say they read. */
export function planNeeds(
  table: Table | undefined,
  paths: readonly string[],
  culprit: string,
  entity?: unknown,
): Needs {
  if (!table) return [];
  return paths.map((path) => {
    const { relations, rest, table: reached } = resolvePropertyPath(table, path.split('.'), entity);
    if (rest.length === 0) return relations;
    throw new SerializerConfigError(
      culprit,
      `\`needs\` names "${path}", but ${reached.label} has no relation "${rest.join('.')}"`,
      oneOf(reached.metadata.relations.map(({ propertyPath }) => propertyPath)),
    );
  });
}

import { oneOf, SerializerConfigError } from '../../errors.js';
import type { RelationMetadata } from '../../db/schema/metadata.js';
import { resolvePropertyPath } from '../../db/schema/property-path.js';
import type { Table } from '../../db/schema/table.js';
import type { Needs } from './plan.js';

/** Resolves the relation paths that callbacks say they read, with the eager relations of the rows on the way. */
export function planNeeds(
  table: Table | undefined,
  paths: readonly string[],
  culprit: string,
  entity?: unknown,
): Needs {
  if (!table) return [];
  return paths.flatMap((path) => {
    const { relations, rest, table: reached } = resolvePropertyPath(table, path.split('.'), entity);
    if (rest.length === 0)
      return [relations, ...relations.flatMap((_, at) => eagerBeyond(relations.slice(0, at + 1)))];
    throw new SerializerConfigError(
      culprit,
      `\`needs\` names "${path}", but ${reached.label} has no relation "${rest.join('.')}"`,
      oneOf(reached.metadata.relations.map(({ propertyPath }) => propertyPath)),
    );
  });
}

/** The relations that `find` would load with a table's rows, and that callbacks may therefore count on. */
export function eagerNeeds(table: Table | undefined): Needs {
  return (table?.metadata.eagerRelations ?? []).flatMap((relation) => [
    [relation],
    ...eagerBeyond([relation]),
  ]);
}

function eagerBeyond(path: readonly RelationMetadata[]): Needs {
  return path[path.length - 1].inverseEntityMetadata.eagerRelations
    .filter((relation) => !path.includes(relation))
    .flatMap((relation) => [[...path, relation], ...eagerBeyond([...path, relation])]);
}

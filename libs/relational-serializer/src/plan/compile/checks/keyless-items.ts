import { SerializerConfigError } from '../../../errors.js';
import { foreignKeysTo } from '../../../db/schema/table.js';
import { hasPredicates, plansOfEveryKind } from '../../access/field-access.js';
import { columnsSetByPolicy } from '../../access/policy.js';
import { writersOf } from '../../access/shared-columns.js';
import { filledByParent, type OwnedKey } from '../../model/owned-key.js';
import {
  type Field,
  mayBeWritten,
  type OwnedLink,
  type Plan,
  type RelationContent,
  type RelationQuery,
  targetTableOf,
} from '../../model/plan.js';
import { entityOf } from '../inheritance.js';

/**
 * Refuses an owned list whose items a client cannot name, if that could lose anything. An item that
 * is edited there becomes a new row, which has only what the client sent.
 */
export function assertItemsSurviveEdits(field: Field, key: OwnedKey | undefined): void {
  const { many, relationQuery } = field.content as RelationContent;
  const link = (field.content as RelationContent).link as OwnedLink;
  const isKnown = ({ access: { hidden, hiddenOnRetrieve } }: Field): boolean =>
    !hidden.always && !hiddenOnRetrieve.always && hidden.predicates.length === 0;
  const replaces = link.onOmit === 'delete' || link.onOmit === 'detach';
  if (!many || !replaces || field.writeOnly || !mayBeWritten(field) || key?.fields.every(isKnown))
    return;
  const { boundDto } = link;
  const table = targetTableOf(relationQuery);
  const fromParent = filledByParent(relationQuery, link);
  const lost = plansOfEveryKind(boundDto!, 'create').flatMap((plan) =>
    lostOf(plan, relationQuery, fromParent),
  );
  if (lost.length === 0) return;
  throw new SerializerConfigError(
    field.culprit,
    `${boundDto!.dto.name} shows no key, so editing an item would replace its row and lose ${lost[0]}`,
    `Add a field for ${table.label}.${table.primary.map(({ property }) => property).join(' and ')}, or give this field a \`lookup\` or @ReadOnly('update')`,
  );
}

/** What a stored row has that a new row, made from its response, would lack. */
function lostOf(plan: Plan, { joins }: RelationQuery, fromParent: readonly object[]): string[] {
  const table = plan.table!;
  const comesBack = (field: Field): boolean =>
    mayBeWritten(field) &&
    !hasPredicates(field) &&
    !field.access.hiddenOnRetrieve.always &&
    !field.writeOnly &&
    !field.transformOutput;
  const resent = writersOf(plan).flatMap(({ chain, field, columns, jsonPath, isOmitted }) =>
    !isOmitted &&
    jsonPath.length === 0 &&
    field.content.kind !== 'document' &&
    chain.every(comesBack)
      ? columns
      : [],
  );
  const kept = [
    ...fromParent,
    ...resent,
    ...columnsSetByPolicy(table),
    plan.variants && table.discriminator,
  ];
  const kind = [table.metadata, ...table.metadata.childEntityMetadatas].find(
    ({ target }) => target === entityOf(plan.dto),
  );
  const columns = table.columns.filter((column) => {
    const { metadata } = column;
    const { isCreateDate, isDiscriminator, isGenerated, isPrimary, databaseName } = metadata;
    // A key that the database makes, and a place in a tree, say nothing of their own.
    const isMadeAnew =
      column.generated ||
      (isPrimary && typeof metadata.default === 'function') ||
      metadata.isMaterializedPath ||
      metadata.isNestedSetLeft ||
      metadata.isNestedSetRight;
    const isHistory = isCreateDate || isDiscriminator || (isGenerated && !isPrimary);
    const isOwn = kind?.findColumnWithDatabaseName(databaseName) ?? !kind;
    return isOwn && !kept.includes(column) && (!isMadeAnew || isHistory);
  });
  const rewritten = plan.fields.flatMap((field) =>
    field.content.kind === 'relation' && comesBack(field) && !field.content.relationQuery.filter
      ? field.content.relationQuery.joins[0].toColumns
      : [],
  );
  const linking = [...rewritten, ...joins[joins.length - 1].fromColumns];
  const referring = foreignKeysTo(table).filter(
    ({ fromColumns }) => !fromColumns.every((column) => linking.includes(column)),
  );
  return [
    ...columns.map(({ property }) => `${table.label}.${property}`),
    ...referring.map(({ from }) => `the ${from.label} rows that refer to it`),
  ];
}

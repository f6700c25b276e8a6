import type { Column } from '../../db/schema/column.js';
import { oneOf, SerializerConfigError } from '../../errors.js';
import { flatMap, listOf } from '../../values/objects.js';
import {
  assertNotBroken,
  type Field,
  isAlwaysShown,
  type OwnedLink,
  type Plan,
  type RelationQuery,
  targetTableOf,
} from './plan.js';

/** The fields that tell an owned item's stored row, and the columns that they set. */
export interface OwnedKey {
  readonly fields: readonly Field[];
  readonly columns: readonly Column[];
  /** Whether an item with a key that no child has makes a new child. */
  readonly clientChosen: boolean;
  /** Whether every stored row is shown with a key that matches it and no other. */
  readonly certain: boolean;
}

/** The columns of its own row that a field stands for. */
export function columnsOf({ content }: Field): readonly Column[] {
  if (content.kind === 'value' && content.storage === 'column') return [content.column!];
  if (content.kind !== 'relation' || content.link?.kind !== 'reference') return [];
  return content.link.style === 'pointer' ? content.relationQuery.joins[0].fromColumns : [];
}

/** What the parent fills in on an owned row: the key and relation that point at it, and the position. */
export function filledByParent(
  { joins: [join], position }: RelationQuery,
  { style }: OwnedLink,
): readonly object[] {
  return style === 'child' ? [...join.toColumns, ...listOf(join.inverse), ...listOf(position)] : [];
}

/** Finds the key of owned items. There is none where the child DTO does not show one. */
export function ownedKey(
  owner: Field,
  relationQuery: RelationQuery,
  link: OwnedLink,
  child: Plan,
): OwnedKey | undefined {
  const fromParent = filledByParent(relationQuery, link);
  const keyFields = child.fields.filter((field) => columnsOf(field).length > 0);
  const fields = link.lookup
    ? link.lookup.map((name) => {
        const field = keyFields.find(({ property }) => property === name);
        if (field) return field;
        assertNotBroken(child, name);
        throw new SerializerConfigError(
          owner.culprit,
          `\`lookup\` names "${name}", which is no column or to-one field of ${child.dto.name}`,
          oneOf(keyFields.map(({ property }) => property)),
        );
      })
    : targetTableOf(relationQuery)
        .primary.filter((column) => !fromParent.includes(column))
        .map((column) => keyFields.find((field) => columnsOf(field).includes(column)));
  if (fields.length === 0 || !fields.every((field) => field !== undefined)) return undefined;
  const distinct = [...new Set(fields)];
  const columns = flatMap(distinct, columnsOf);
  const isPlainlyShown = (field: Field): boolean =>
    isAlwaysShown(field) && field.content.kind === 'value' && !field.transformOutput;
  return {
    fields: distinct,
    columns,
    clientChosen: !columns.some(({ generated }) => generated),
    certain: !link.lookup && columns.every(({ exact }) => exact) && distinct.every(isPlainlyShown),
  };
}

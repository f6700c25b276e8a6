import type { Column } from '../orm/schema/column.js';
import { jsonKeyColumn } from '../orm/sql/inner-values.js';
import { columnContent } from '../plan/compile/content/value.js';
import type { Plan, ValueContent } from '../plan/model/plan.js';
import { ANY_JSON } from '../values/types/structured.js';
import { enumType, textType } from '../values/types/text.js';

// Values that a response shows, and that no field has a column for.

/** Some keys into a JSON column. */
export interface JsonPlace {
  readonly column: Column;
  readonly keys: readonly string[];
}

/** A key in a JSON column as if it were a column. One of no declared type is compared as text. */
export function jsonKeyAt(
  { column, keys }: JsonPlace,
  content: ValueContent,
): { end: ValueContent; asJson?: Column } | undefined {
  const isUntyped = content.type === ANY_JSON;
  const type = isUntyped ? textType() : content.type;
  const derived = jsonKeyColumn(column, keys, type);
  const asJson = isUntyped ? jsonKeyColumn(column, keys, ANY_JSON) : undefined;
  return derived && { end: { ...content, storage: 'column', column: derived, type }, asJson };
}

/** The kind that a DTO with variants adds to each row, if this is its name. */
export function kindContent(
  { dto, table, variants }: Plan,
  name: string,
): ValueContent | undefined {
  if (!variants || !table!.discriminator!.virtual || table!.discriminator!.property !== name)
    return undefined;
  const { discriminator, metadata } = table!;
  const kinds = [metadata, ...metadata.childEntityMetadatas].map(({ discriminatorValue }) =>
    String(discriminatorValue),
  );
  return { ...columnContent(`${dto.name}.${name}`, discriminator!), type: enumType(kinds) };
}

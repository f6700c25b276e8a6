import type { Column } from '../../../db/schema/column.js';
import { jsonKeyColumn } from '../../../db/sql/inner-values.js';
import { oneOf, SerializerConfigError } from '../../../errors.js';
import { columnContent } from '../../../plan/compile/content/value.js';
import {
  type AggregateContent,
  assertNotBroken,
  type BoundDto,
  type Content,
  type Field,
  type Plan,
  type RelationQuery,
  type ValueContent,
} from '../../../plan/model/plan.js';
import { ANY_JSON } from '../../../values/types/structured.js';
import { enumType, textType } from '../../../values/types/text.js';

/** What a list can be asked to do with a field. */
export type QueryUse = 'filters' | 'ordering' | 'search' | 'by';

/** A field, perhaps of a related row, that a client may filter, sort or search by. */
export interface QueryPath {
  /** The DTO's fields on the way, which a user must be able to see. An entity path has none. */
  readonly fields: readonly Field[];
  /** Whether it follows the entity's properties, and so may end at a value that no user is shown. */
  readonly isOfEntity?: boolean;
  /** Whether lists leave it out, so that the user sees it only on the rows that they may retrieve. */
  readonly isOnlyRetrieved?: boolean;
  readonly relationQueries: readonly RelationQuery[];
  /** For a key in a JSON column, its `column` is a virtual one that gives the key's value. */
  readonly end: ValueContent | AggregateContent;
  /** A key of no declared type is compared as text. This gives it as JSON, since it may be a list. */
  readonly asJson?: Column;
}

/** Resolves a dotted name such as `owner.username` through a DTO and those it nests. */
export function planQueryPath(
  root: BoundDto,
  action: string,
  path: string,
  use: QueryUse,
  /** Chooses the plan of each DTO on the way. The default is its own, and not a variant's. */
  planOf = (boundDto: BoundDto): Plan => boundDto.plan([action]),
): QueryPath {
  const refuse = (cause: string, remedy = 'Take it off the list'): never => {
    throw new SerializerConfigError(root.dto.name, `\`${use}\` names "${path}", ${cause}`, remedy);
  };
  const fields: Field[] = [];
  const relationQueries: RelationQuery[] = [];
  let content: Content = { kind: 'group', boundDto: root };
  const enter = (field: Field, goesOn: boolean): Content => {
    fields.push(field);
    if (field.content.kind !== 'relation') return field.content;
    const { relationQuery, item, expanded } = field.content;
    if (relationQuery.limit !== undefined) refuse('which shows only some of its rows');
    if (use === 'ordering' && field.content.many) refuse('which is a list');
    relationQueries.push(relationQuery);
    return (goesOn && expanded) || item;
  };
  const names = path.split('.');
  /** The JSON that the path has entered, if any. */
  let place: JsonPlace | undefined;
  for (const [index, name] of names.entries()) {
    if (content.kind === 'document' && !content.many && !content.boundDto.table) {
      place = placeOf(content.value, place);
      content = { kind: 'group', boundDto: content.boundDto };
    }
    if (content.kind === 'value' && content.type === ANY_JSON && content.column) {
      const whole: ValueContent = content;
      content = { ...whole, storage: 'json', path: [...whole.path, name] };
      continue;
    }
    const holder: BoundDto | undefined = content.kind === 'group' ? content.boundDto : undefined;
    const choices: readonly Field[] = holder ? planOf(holder).fields : [];
    const field = choices.find((candidate) => candidate.declaredName === name);
    if (holder && !field) assertNotBroken(planOf(holder), name);
    if (place && field?.neverWritable === 'it is a getter') refuse('which is not stored');
    content = field
      ? enter(field, index < names.length - 1)
      : ((holder && kindContent(holder.plan([action]), name)) ??
        refuse(
          `but there is no field "${name}"`,
          oneOf(choices.map((choice) => choice.declaredName)),
        ));
  }
  // A nested object stands for its key.
  if (content.kind === 'group' && fields.at(-1)?.content.kind === 'relation') {
    const { table, fields: inner } = planOf(content.boundDto);
    const last = fields[fields.length - 1].content;
    const link = last.kind === 'relation' ? last.link : undefined;
    const key =
      link?.kind === 'reference' ? link.lookup.map(({ column }) => column) : table!.primary;
    const field = inner.find(
      ({ content: shown }) => shown.kind === 'value' && key.length === 1 && shown.column === key[0],
    );
    if (!field && key.length === 1) assertNotBroken(planOf(content.boundDto), key[0].property);
    content = enter(
      field ??
        refuse(
          'whose key is not shown',
          `Name a field of it, as in "${path}.${inner[0]?.declaredName}"`,
        ),
      false,
    );
  }
  if (content.kind === 'aggregate') {
    const isFigure = content.fn !== 'min' && content.fn !== 'max';
    if (use === 'ordering' || use === 'by' || (use === 'filters' && isFigure))
      return { fields, relationQueries, end: content };
  }
  if (content.kind !== 'value') return refuse('which is not a plain column');
  let value: Pick<QueryPath, 'asJson'> & { end: ValueContent } = { end: content };
  if (content.storage !== 'column') {
    value =
      jsonKeyAt(placeOf(content, place) ?? refuse('which is not a plain column'), content) ??
      refuse(
        'which is a key that SQL cannot reach: its column has a transformer, or its name is not plain',
      );
  }
  if ((use === 'ordering' || use === 'by') && !isSortable(value.end))
    refuse('whose values have no order');
  if (use === 'search' && !isSearchable(value.end))
    refuse('which is not stored as the text it shows');
  return { fields, relationQueries, ...value };
}

/** Where a value is in a JSON column: its own, or that of the document which it is a part of. */
function placeOf({ column, path }: ValueContent, document?: JsonPlace): JsonPlace | undefined {
  if (column) return { column, keys: path.slice(column.path.length) };
  return document && { column: document.column, keys: [...document.keys, ...path] };
}

/** Whether the database can sort by a value. */
export function isSortable({ column, type }: ValueContent): boolean {
  // A column of no known type, as a view has, is whatever the field declares.
  const stored = column!.type === ANY_JSON ? type : column!.type;
  if (stored.kind === 'list' || stored === ANY_JSON) return false;
  return !column!.codec.comparable || !['literal', 'json'].includes(stored.kind);
}

/** Whether a value is stored as the text that it shows. */
export function isSearchable({ column, type }: ValueContent): boolean {
  if (['json', 'list', 'binary', 'boolean', 'instant'].includes(type.kind)) return false;
  return (
    column!.type.kind === 'text' ||
    (!column!.hasTransformer && column!.type.kind !== 'binary') ||
    column!.type.kind === type.kind
  );
}

// Values that a response shows, and that no field has a column for.

/** Some keys into a JSON column. */
export interface JsonPlace {
  readonly column: Column;
  readonly keys: readonly string[];
}

/** A key in a JSON column as if it were a column. One of no declared type is compared as text. */
function jsonKeyAt(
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
function kindContent({ dto, table, variants }: Plan, name: string): ValueContent | undefined {
  if (!variants || !table!.discriminator!.virtual || table!.discriminator!.property !== name)
    return undefined;
  const { discriminator, metadata } = table!;
  const kinds = [metadata, ...metadata.childEntityMetadatas].map(({ discriminatorValue }) =>
    String(discriminatorValue),
  );
  return { ...columnContent(`${dto.name}.${name}`, discriminator!), type: enumType(kinds) };
}

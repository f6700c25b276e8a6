import type { Type } from '@nestjs/common';
import type { Column } from '../../db/schema/column.js';
import type { RelationMetadata } from '../../db/schema/metadata.js';
import type { Join, Table } from '../../db/schema/table.js';
import type { AggregateFunction, JoinedColumn, OrderTerm } from '../../db/sql/order-by.js';
import type { Scope, SerializerContext } from '../../decorators/context.js';
import type { RelationOptions, UploadOptions } from '../../decorators/field-options.js';
import type { DeclaredAction, SerializerOptions } from '../../decorators/serializer-options.js';
import type { StandardSchema } from '../../decorators/standard-schema.js';
import type { Formatter } from '../../values/format.js';
import type { Memoized } from '../../values/memo.js';
import type { AnyObject } from '../../values/objects.js';
import type { Parser, ValueType } from '../../values/value-type.js';
import type { FieldRules, Rule } from './access-rule.js';
import type { Actions } from './actions.js';
import type { Checks } from './validation-rules.js';

/** Paths of relations to load before callbacks run. */
export type Needs = readonly (readonly RelationMetadata[])[];

/** A DTO bound to a place in the schema. It gives a plan for any actions. */
export interface BoundDto extends Memoized {
  readonly dto: Type;
  readonly table?: Table;
  plan(actions: Actions): Plan;
}

/** Everything about one DTO under one set of actions that needs no request to decide. */
export interface Plan extends Memoized {
  readonly dto: Type;
  readonly table?: Table;
  readonly actions: Actions;
  readonly fields: readonly Field[];
  /** Fields with rules that `pick`, `omit` or a mapped type left out. They still bind their columns. */
  readonly omitted: readonly Field[];
  /** Every key that the DTO declares, those left out by `pick` and `omit` too. */
  readonly declared: ReadonlySet<string>;
  /** The keys that a body may have: those of its fields, and of others that a `retrieve` shows here. */
  readonly known: ReadonlySet<string>;
  /** The DTO's `@Serializer`. Its `scope` includes the entity's policy, and its `writeScope` does not. */
  readonly hooks: SerializerOptions;
  readonly hookNeeds: Needs;
  /** The same for a resource's `allow`, which may count on eager relations although the DTO has no hook. */
  readonly guardNeeds: Needs;
  readonly variants?: Variants;
  /** The fields that could not be planned. Only the checks at boot ever see a plan that has some. */
  readonly broken?: readonly BrokenField[];
  /** The DTO's declared actions, by name. */
  readonly declaredActions: ReadonlyMap<string, PlannedAction>;
}

/** A declared action, with its names looked up. */
export interface PlannedAction extends Pick<DeclaredAction, 'when' | 'allow' | 'run'> {
  readonly input?: BoundDto;
  readonly set: readonly (readonly [Field, unknown])[];
  /** What its callbacks and the DTO's hooks read. */
  readonly needs: Needs;
}

/** A field with a mistake. */
export interface BrokenField {
  /** What options may call it. */
  readonly names: readonly string[];
  readonly error: Error;
  readonly nested?: BoundDto;
}

/** Throws the mistake of a field that an option names, so that it is not reported as missing too. */
export function assertNotBroken({ broken }: Plan, name: string): void {
  const field = broken?.find(({ names }) => names.includes(name));
  if (field) throw field.error;
}

/** One property of a DTO: who may read and write it, and what it holds. */
export interface Field {
  /** The key in JSON. */
  readonly name: string;
  /** What options in code call it: its key before the module's `naming`. */
  readonly declaredName: string;
  readonly property: string;
  /** `Class.property`, for errors. */
  readonly culprit: string;
  readonly content: Content;
  /** In plain data, the same field as a relation, by which the rows that it names are looked up. */
  readonly reference?: Field;
  readonly access: FieldRules;
  readonly writeOnly: boolean;
  /** Why no client can ever write it, if none can. */
  readonly neverWritable?: string;
  /** Whether a client could still take it for editable, as the server does not work it out. A change is then refused. */
  readonly isFixed: boolean;
  /** Whether a full write may not leave it out, and whether its rules are asked if it does. */
  readonly required: boolean;
  readonly checksAbsence: boolean;
  readonly nullable: boolean;
  readonly default?: (context: SerializerContext) => unknown;
  readonly fromContext?: { value: (context: SerializerContext) => unknown; when: Rule };
  readonly validate?: RelationOptions['validate'];
  readonly checks?: Checks;
  readonly schema?: FieldSchema;
  readonly transformInput?: (value: unknown, body: AnyObject) => unknown;
  readonly transformOutput?: (value: unknown, row: AnyObject) => unknown;
  /** The columns, or the relation, that a write to it sets. */
  readonly writes: readonly object[];
  /** The relations that its rules read, and those that are read for its value. */
  readonly needs: Needs;
  readonly shownNeeds: Needs;
  readonly depth?: number;
  /** The table of the rows that have it. */
  readonly table?: Table;
}

/** A field's Standard Schema. */
export interface FieldSchema {
  readonly standard: StandardSchema['~standard'];
  readonly validate: StandardSchema['~standard']['validate'];
  /** Whether it is asked about null too, since no column or option says whether the field takes that. */
  readonly judgesNull: boolean;
}

/** What a field holds. */
export type Content =
  | ValueContent
  | GroupContent
  | DocumentContent
  | RelationContent
  | ComputedContent
  | AbilitiesContent
  | AggregateContent
  | UrlContent;

/** A single value. */
export interface ValueContent {
  readonly kind: 'value';
  /** A whole column, a key inside a JSON column, or a property that is not stored. */
  readonly storage: 'column' | 'json' | 'property';
  readonly column?: Column;
  readonly path: readonly string[];
  readonly type: ValueType;
  readonly read: (row: AnyObject) => unknown;
  readonly parse: Parser;
  readonly format?: Formatter;
  readonly upload?: UploadOptions<unknown>;
  /** For a getter, the relations of its own row that it reads. */
  readonly needs?: Needs;
}

/** An object made from the same row: an embedded object, a group of columns, or a whole DTO. */
export interface GroupContent {
  readonly kind: 'group';
  readonly boundDto: BoundDto;
}

/** Objects that the row holds, with a DTO of their own: a JSON column, or entities in plain data. */
export interface DocumentContent {
  readonly kind: 'document';
  readonly boundDto: BoundDto;
  readonly value: ValueContent;
  readonly many: boolean;
}

/** Which related rows a field is about. */
export interface RelationQuery {
  readonly joins: readonly Join[];
  /** The column of the first join's table that keeps the list's order. */
  readonly position?: Column;
  /** For each join, the DTOs that its rows are written under. Only a field's query has them. */
  readonly serializers?: readonly RowSerializers[];
  /** The scopes on the table that each join reaches. */
  readonly scopes: readonly (readonly Scope[])[];
  readonly filter?: Scope;
  readonly order: readonly OrderTerm[];
  readonly limit?: number;
}

/** Related rows, each shown as `item`. */
export interface RelationContent {
  readonly kind: 'relation';
  readonly relationQuery: RelationQuery;
  readonly relations: readonly RelationMetadata[];
  readonly many: boolean;
  readonly item: Content;
  /** What a client gets instead by asking to expand the field. */
  readonly expanded?: Content;
  readonly link?: Link;
  /** The row's own primary key, which is shown in place of the related row's. */
  readonly ownKey?: ValueContent;
}

/** How a relation is written. */
export type Link = ReferenceLink | OwnedLink | InlineLink;

/** What reference and owned links share. */
export interface BaseLink {
  /** Where the foreign key is: on this row, on the related row, or on a row between them. */
  readonly style: 'pointer' | 'child' | 'joined';
  readonly onOmit: NonNullable<RelationOptions['onOmit']>;
}

/** The client names rows that exist. */
export interface ReferenceLink
  extends BaseLink, Pick<RelationOptions, 'scope' | 'create' | 'reassign' | 'resolve'> {
  readonly kind: 'reference';
  readonly lookup: readonly LookupPart[];
  readonly url?: UrlTemplate;
}

/** One value of the key that references use. */
export interface LookupPart extends JoinedColumn {
  /** Where a reference that is an object holds it. */
  readonly names: readonly string[];
  /** The same for an object from the app's code, where the module's `naming` makes that differ. */
  readonly declaredNames?: readonly string[];
  readonly value: ValueContent;
}

/** The client sends the rows themselves: objects, or for a slug bare values. */
export interface OwnedLink extends BaseLink {
  readonly kind: 'owned';
  readonly boundDto?: BoundDto;
  readonly slug?: ValueContent;
  readonly lookup?: readonly string[];
}

/** The field is one value of a row that one-to-one relations lead to. */
export interface InlineLink {
  readonly kind: 'inline';
  readonly value: ValueContent;
}

/** A callback's result. */
export interface ComputedContent {
  readonly kind: 'computed';
  readonly compute: (rowOrRows: unknown, context: SerializerContext) => unknown;
  readonly batch: boolean;
  readonly type: ValueType;
}

/** What a user may do with the row. */
export interface AbilitiesContent {
  readonly kind: 'abilities';
  readonly actions: readonly string[];
  readonly listsFields: boolean;
  readonly type: ValueType;
}

/** A figure over related rows. */
export interface AggregateContent {
  readonly kind: 'aggregate';
  readonly relationQuery: RelationQuery;
  readonly fn: AggregateFunction;
  readonly column?: Column;
  readonly type: ValueType;
  readonly format?: Formatter;
}

/** A row's URL. */
export interface UrlContent {
  readonly kind: 'url';
  readonly template: UrlTemplate;
}

/** The value that a client writes a field as, where that is a single one. */
export function writtenValue({ content }: Field): ValueContent | undefined {
  if (content.kind === 'value') return content;
  return content.kind === 'relation' && content.link?.kind === 'inline'
    ? content.link.value
    : undefined;
}

/** Whether some client may write a field under its plan's actions. */
export function mayBeWritten({ neverWritable, access }: Field): boolean {
  return !neverWritable && !access.hidden.always && !access.readOnly.always;
}

/** Whether every client is shown a field, on every row, under its plan's actions. */
export function isAlwaysShown({ writeOnly, access }: Field): boolean {
  const hidden = access.hiddenInResponse;
  return !writeOnly && !hidden.always && hidden.predicates.length === 0;
}

/** The table that a relation query ends at. */
export function targetTableOf({ joins }: RelationQuery): Table {
  return joins[joins.length - 1].to;
}

/** The DTO that a field nests, if it nests one. */
export function nestedDtoOf(content: Content): BoundDto | undefined {
  if (content.kind === 'relation') return nestedDtoOf(content.expanded ?? content.item);
  return content.kind === 'group' || content.kind === 'document' ? content.boundDto : undefined;
}

/** One segment of a route: fixed text, a column of the row, or a value from the context. */
export type UrlSegment = string | ValueContent | ((context: SerializerContext) => unknown);

/** A route, split at its slashes. */
export type UrlTemplate = readonly UrlSegment[];

/** The segments that come from the row. */
export function urlValues(template: UrlTemplate): ValueContent[] {
  return template.filter((segment) => typeof segment === 'object');
}

/** The DTOs whose rules hold for a row that is written. */
export interface RowSerializers {
  readonly dtos: readonly BoundDto[];
  /** Whether the field names no DTO, so that only the `allow` and delete hooks of the entity's DTOs hold. */
  readonly isImplied: boolean;
}

/** The DTOs of the kinds of row in a single-table inheritance tree. */
export interface Variants {
  /** The JSON key that holds a row's kind. */
  readonly key: string;
  /** By discriminator value. A kind that is not here is shown and updated by the base DTO. */
  readonly byKind: ReadonlyMap<string, BoundDto>;
}

/** The field that shows a row's kind in a single-table inheritance tree. */
export function kindFieldOf({ table, fields }: Pick<Plan, 'table' | 'fields'>): Field | undefined {
  const discriminator = table?.discriminator;
  return (
    discriminator &&
    fields.find(({ content }) => content.kind === 'value' && content.column === discriminator)
  );
}

/** The distinct DTOs among a plan's variants. */
export function variantDtosOf({ variants }: Plan): BoundDto[] {
  return [...new Set(variants?.byKind.values())];
}

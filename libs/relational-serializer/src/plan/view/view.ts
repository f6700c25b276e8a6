import type { SerializerContext } from '../../decorators/context.js';
import { validationError } from '../../errors.js';
import type { Table } from '../../orm/schema/table.js';
import { mayBeShown } from '../access/field-access.js';
import {
  isAlwaysShown,
  urlValues,
  variantDtosOf,
  type AggregateContent,
  type BoundDto,
  type ComputedContent,
  type Content,
  type DocumentContent,
  type Field,
  type Plan,
  type RelationContent,
  type RelationQuery,
  type UrlContent,
  type ValueContent,
} from '../model/plan.js';
import { selectionKey, type FieldSelection } from './field-selection.js';
import { LoadRequirements } from './load-requirements.js';
import { answer, ViewCache, type Ask } from './view-cache.js';

/** What one request shows: a plan, less whatever its user, its depth and its selection rule out. */
export type View =
  | ValueContent
  | ComputedContent
  | AggregateContent
  | UrlContent
  | GroupView
  | DocumentView
  | RelationView;

/** The fields of an object that are shown. */
export interface GroupView {
  readonly kind: 'group';
  readonly members: readonly Member[];
  /** The views that take its place for the rows of each kind. */
  readonly variants?: VariantViews;
}

/** The views of the kinds of row in a single-table inheritance tree. */
export interface VariantViews {
  readonly table: Table;
  readonly byKind: ReadonlyMap<string, GroupView>;
  /** The key to show the kind under, where no field shows it. */
  readonly addedKey?: string;
}

/** A field that is shown, on every row or on those that its rule lets through. */
export interface Member {
  readonly field: Field;
  readonly perRow: boolean;
  readonly view: View;
}

/** Objects that the rows hold. */
export interface DocumentView {
  readonly kind: 'document';
  readonly content: DocumentContent;
  readonly item: GroupView;
  readonly requirements: LoadRequirements;
}

/** Related rows, with what has to be fetched of them. */
export interface RelationView {
  readonly kind: 'relation';
  readonly content: RelationContent;
  readonly item: View;
  readonly requirements: LoadRequirements;
}

interface Position {
  readonly action: string;
  readonly ask: Ask;
  /** The fields that lead here. */
  readonly parentFields: readonly Field[];
  readonly selection?: FieldSelection;
  readonly requirements: LoadRequirements;
}

/** A view of a whole DTO, and what it needs of the rows at the top. */
export interface RootView {
  readonly view: GroupView;
  readonly requirements: LoadRequirements;
}

const views = new ViewCache<RootView>();

/** Works out what a request shows of a DTO, and what that needs of the rows it is given. */
export function viewOf(
  boundDto: BoundDto,
  context: SerializerContext,
  selection?: FieldSelection,
): RootView {
  const { action } = context;
  const key = selection ? JSON.stringify([action, selectionKey(selection)]) : action;
  return views.get(boundDto, key, context, (ask) => {
    const requirements = new LoadRequirements(boundDto.table, ask);
    const view = groupView(boundDto, { action, ask, parentFields: [], selection, requirements });
    return { view, requirements };
  });
}

/** Works out what a request shows of one item of a relation, below the fields that lead to it. */
export function itemViewOf(
  item: Content,
  table: Table,
  context: SerializerContext,
  parentFields: readonly Field[],
): { view: View; requirements: LoadRequirements } {
  const ask: Ask = (question) => answer(question, context);
  const requirements = new LoadRequirements(table, ask);
  const at = { action: context.action, ask, parentFields, requirements };
  return { view: contentView(item, at), requirements };
}

/** A view without its lists of related rows, whose size a few rows at the top do not bound. */
export function withoutRelatedLists(view: GroupView): GroupView {
  const members = view.members.flatMap((member): Member[] => {
    const { view: part } = member;
    if (part.kind === 'group') return [{ ...member, view: withoutRelatedLists(part) }];
    if (part.kind === 'relation' && part.content.many) return [];
    if ((part.kind !== 'relation' && part.kind !== 'document') || part.item.kind !== 'group')
      return [member];
    return [{ ...member, view: { ...part, item: withoutRelatedLists(part.item) } }];
  });
  const variants = view.variants && {
    ...view.variants,
    byKind: new Map(
      [...view.variants.byKind].map(([kind, one]) => [kind, withoutRelatedLists(one)]),
    ),
  };
  return { kind: 'group', members, variants };
}

/** Whether a field that nests itself has gone as deep as it may. */
export function isTooDeep(field: Field, parentFields: readonly Field[]): boolean {
  if (field.depth === undefined) return false;
  return parentFields.filter(({ culprit }) => culprit === field.culprit).length >= field.depth;
}

function groupView(boundDto: BoundDto, at: Position): GroupView {
  const shown = new Set<string>();
  const plan = boundDto.plan([at.action]);
  const members = membersOf(plan, at, shown);
  const variants = plan.variants && variantViews(plan, at, shown);
  assertAsked(at, shown);
  return { kind: 'group', members, variants };
}

function variantViews(plan: Plan, at: Position, shown: Set<string>): VariantViews {
  const { key, byKind } = plan.variants!;
  const table = plan.table!;
  at.requirements.columns.add(table.discriminator!);
  const views = new Map(
    variantDtosOf(plan).map((variant) => [
      variant,
      { kind: 'group', members: membersOf(variant.plan(plan.actions), at, shown) } as const,
    ]),
  );
  const isAdded = table.discriminator!.virtual;
  if (isAdded) shown.add(key);
  return {
    table,
    byKind: new Map([...byKind].map(([kind, variant]) => [kind, views.get(variant)!])),
    addedKey: isAdded && (at.selection?.only?.has(key) ?? true) ? key : undefined,
  };
}

/** The fields of a plan that are shown. It adds the names that a client may ask for to `shown`. */
function membersOf(plan: Plan, at: Position, shown: Set<string>): Member[] {
  const { ask, parentFields, selection, requirements } = at;
  const members: Member[] = [];
  for (const field of plan.fields) {
    if (!mayBeShown(field) || isTooDeep(field, parentFields)) continue;
    const access = isAlwaysShown(field) || ask(field);
    if (!access) continue;
    const perRow = access === 'per-row';
    shown.add(field.name);
    if (selection?.only && !selection.only.has(field.name)) continue;
    if (perRow || field.transformOutput || field.needs.length > 0) requirements.entities = true;
    requirements.needs.push(...field.needs);
    const below = {
      ...at,
      parentFields: [...parentFields, field],
      selection: selection?.below.get(field.name),
    };
    const view = contentView(field.content, below, selection?.expand.has(field.name));
    members.push({ field, perRow, view });
  }
  return members;
}

/** A hidden field is refused in the same words as one that does not exist. */
function assertAsked({ selection, parentFields }: Position, shown?: ReadonlySet<string>): void {
  for (const name of selection?.below.keys() ?? []) {
    if (shown?.has(name)) continue;
    const path = [...parentFields.map((field) => field.name), name].join('.');
    const parameter = selection?.expand.has(name) ? 'expand' : 'fields';
    throw validationError(
      [parameter],
      'unknown_field',
      `there is no field ${JSON.stringify(path)}`,
    );
  }
}

function contentView(content: Content, at: Position, expand = false): View {
  const { requirements } = at;
  if (content.kind === 'relation' && content.ownKey) return contentView(content.ownKey, at, expand);
  if (content.kind === 'group') return groupView(content.boundDto, at);
  if (content.kind === 'document') {
    requireValue(content.value, requirements);
    const nestedRequirements = new LoadRequirements(content.boundDto.table, at.ask);
    return {
      kind: 'document',
      content,
      item: groupView(content.boundDto, { ...at, requirements: nestedRequirements }),
      requirements: nestedRequirements,
    };
  }
  if (content.kind === 'relation') {
    requireJoinColumns(content.relationQuery, requirements);
    const related = requirements.on(content.relationQuery, at.ask);
    const opened = expand || (at.selection?.below.size ?? 0) > 0;
    const shown = (opened && !isWithinItself(at.parentFields) && content.expanded) || content.item;
    const item = contentView(shown, { ...at, requirements: related }, expand);
    return { kind: 'relation', content, item, requirements: related };
  }
  if (expand) {
    const path = JSON.stringify(at.parentFields.map(({ name }) => name).join('.'));
    throw validationError(['expand'], 'invalid', `${path} cannot be expanded`);
  }
  assertAsked(at);
  if (content.kind === 'value') requireValue(content, requirements);
  else if (content.kind === 'aggregate') requireJoinColumns(content.relationQuery, requirements);
  else if (content.kind === 'computed') requirements.entities = true;
  else for (const value of urlValues(content.template)) requireValue(value, requirements);
  return content;
}

/** With no `depth` to bound it, a client could expand a cycle until the response fills the memory. */
function isWithinItself(parentFields: readonly Field[]): boolean {
  const { depth, culprit } = parentFields[parentFields.length - 1];
  return (
    depth === undefined && parentFields.filter((field) => field.culprit === culprit).length > 1
  );
}

function requireValue({ column, storage }: ValueContent, requirements: LoadRequirements): void {
  if (column) requirements.columns.add(column);
  if (storage !== 'column') requirements.entities = true;
}

function requireJoinColumns({ joins }: RelationQuery, requirements: LoadRequirements): void {
  for (const column of joins[0].fromColumns) requirements.columns.add(column);
}

/** The members of a view and of each of its variants, whose rows are loaded apart. */
export function allMembersOf({ members, variants }: GroupView): Member[] {
  return [...members, ...[...(variants?.byKind.values() ?? [])].flatMap((view) => view.members)];
}

import type { Table } from '../../db/schema/table.js';
import type { SerializerContext } from '../../decorators/context.js';
import { validationError } from '../../errors.js';
import { memoField, type Memoized } from '../../values/memo.js';
import { once } from '../../values/objects.js';
import { mayBeShown } from '../access/field-access.js';
import {
  type AbilitiesContent,
  type AggregateContent,
  type BoundDto,
  type ComputedContent,
  type Content,
  type DocumentContent,
  type Field,
  isAlwaysShown,
  type Plan,
  type RelationContent,
  type UrlContent,
  type ValueContent,
  variantDtosOf,
} from '../model/plan.js';
import { type FieldSelection, selectionKey } from './field-selection.js';
import { answer, type Answers, askAll } from './questions.js';
import { ViewCache } from './view-cache.js';

/** What one request shows: a plan, less whatever its user, its depth and its selection rule out. */
export type View =
  | ValueContent
  | ComputedContent
  | AbilitiesView
  | AggregateContent
  | UrlContent
  | GroupView
  | DocumentView
  | RelationView;

/** What a user may do with the rows at a place. */
export interface AbilitiesView {
  readonly kind: 'abilities';
  readonly content: AbilitiesContent;
  readonly place: RowPlace;
}

/** Where some rows are in a response. */
export interface RowPlace {
  readonly boundDto: BoundDto;
  /** The number of fields that lead here from the top. */
  readonly depth: number;
  /** The rows that they are nested in, and the fields of those that lead here. */
  readonly above?: { readonly place: RowPlace; readonly fields: readonly Field[] };
}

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
  /** What is shown of each. It is worked out on first use. */
  readonly root: () => RootView;
}

/** Related rows. */
export interface RelationView {
  readonly kind: 'relation';
  readonly content: RelationContent;
  /** What is shown of each. It is worked out on first use, as a cyclic DTO has too many levels. */
  readonly item: () => View;
}

/** What is shown of rows that come from outside the view, such as a handler's. */
export interface RootView extends Memoized {
  readonly view: View;
  readonly table?: Table;
  /** The DTO or the field, for errors. */
  readonly culprit: string;
  readonly answers: Answers;
}

interface Position {
  readonly action: string;
  readonly answers: Answers;
  /** The fields that lead here. */
  readonly parentFields: readonly Field[];
  readonly selection?: FieldSelection;
  readonly place?: RowPlace;
  /** Tells the cache that the view has grown. */
  readonly addLevel?: () => void;
}

const views = memoField<ViewCache<RootView>>();

/** Works out what a request shows of a DTO. */
export function viewOf(
  boundDto: BoundDto,
  context: SerializerContext,
  selection?: FieldSelection,
): RootView {
  const { action } = context;
  const key = selection ? JSON.stringify([action, selectionKey(selection)]) : action;
  return views(boundDto, () => new ViewCache()).get(key, context, (ask, addLevel) => {
    const { table, dto } = boundDto;
    const answers = askAll({ kind: 'group', boundDto }, table, action, ask, selection);
    const view = groupView(boundDto, { action, answers, parentFields: [], selection, addLevel });
    return { view, table, culprit: dto.name, answers, memos: [] };
  });
}

/** Works out what a request shows of one item of a relation, below the fields that lead to it. */
export function itemViewOf(
  item: Content,
  table: Table,
  context: SerializerContext,
  parentFields: readonly Field[],
): RootView {
  const { action } = context;
  const answers = askAll(item, table, action, (question) => answer(question, context));
  const view = contentView(item, { action, answers, parentFields });
  return {
    view,
    table,
    culprit: parentFields[parentFields.length - 1].culprit,
    answers,
    memos: [],
  };
}

/** Whether a field that nests itself has gone as deep as it may. */
export function isTooDeep(field: Field, parentFields: readonly Field[]): boolean {
  if (field.depth === undefined) return false;
  return parentFields.filter(({ culprit }) => culprit === field.culprit).length >= field.depth;
}

function groupView(boundDto: BoundDto, given: Position): GroupView {
  // A group with no place yet is a row of its own, and not a part of the row around it.
  const at = given.place
    ? given
    : { ...given, place: { boundDto, depth: given.parentFields.length } };
  at.addLevel?.();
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
  const { answers, parentFields, selection } = at;
  const members: Member[] = [];
  for (const field of plan.fields) {
    if (!mayBeShown(field) || isTooDeep(field, parentFields)) continue;
    const access = isAlwaysShown(field) || answers.get(field);
    if (!access) continue;
    const perRow = access === 'per-row';
    shown.add(field.name);
    if (selection?.only && !selection.only.has(field.name)) continue;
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
  if (content.kind === 'group') return groupView(content.boundDto, at);

  if (content.kind === 'document') {
    const { boundDto } = content;
    const root = lazily(at, () => ({
      view: groupView(boundDto, { ...at, place: undefined }),
      table: boundDto.table,
      culprit: at.parentFields[at.parentFields.length - 1].culprit,
      answers: at.answers,
      memos: [],
    }));
    return { kind: 'document', content, root };
  }
  if (content.kind === 'relation') {
    if (content.ownKey) return contentView(content.ownKey, at, expand);
    const opened = expand || (at.selection?.below.size ?? 0) > 0;
    const shown = (opened && !isWithinItself(at.parentFields) && content.expanded) || content.item;
    const inside = shown.kind === 'group' ? { ...at, place: placeBelow(at, shown.boundDto) } : at;
    return {
      kind: 'relation',
      content,
      item: lazily(at, () => contentView(shown, inside, expand)),
    };
  }
  if (expand) {
    const path = JSON.stringify(at.parentFields.map(({ name }) => name).join('.'));
    throw validationError(['expand'], 'invalid', `${path} cannot be expanded`);
  }
  assertAsked(at);
  return content.kind === 'abilities' ? { kind: 'abilities', content, place: at.place! } : content;
}

function placeBelow({ place, parentFields }: Position, boundDto: BoundDto): RowPlace {
  const above = place && { place, fields: parentFields.slice(place.depth) };
  return { boundDto, depth: parentFields.length, above };
}

/** Puts off a level, unless the selection names it: a mistake there is refused whatever the rows. */
function lazily<Level>({ selection }: Position, build: () => Level): () => Level {
  const level = once(build);
  if (selection) level();
  return level;
}

/** With no `depth` to bound it, a client could expand a cycle until the response fills the memory. */
function isWithinItself(parentFields: readonly Field[]): boolean {
  const { depth, culprit } = parentFields[parentFields.length - 1];
  return (
    depth === undefined && parentFields.filter((field) => field.culprit === culprit).length > 1
  );
}

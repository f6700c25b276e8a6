import type { SerializerContext } from '../../decorators/context.js';
import { refusal } from '../../errors.js';
import { hasLoadListeners } from '../../orm/entities/subscribers.js';
import type { Column } from '../../orm/schema/column.js';
import type { RelationMetadata } from '../../orm/schema/metadata.js';
import type { Table } from '../../orm/schema/table.js';
import { urlValues } from '../build/content/url.js';
import { decide } from '../model/access-rule.js';
import {
  targetOf,
  type AggregateContent,
  type Blueprint,
  type ComputedContent,
  type Content,
  type DocumentContent,
  type Field,
  type Reach,
  type RelationContent,
  type UrlContent,
  type ValueContent,
} from '../model/plan.js';
import type { Selection } from './field-selection.js';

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
  readonly demand: Demand;
}

/** Related rows, with what has to be fetched of them. */
export interface RelationView {
  readonly kind: 'relation';
  readonly content: RelationContent;
  readonly item: View;
  readonly demand: Demand;
}

/** What the fields of one set of rows need from the database. */
export class Demand {
  readonly columns = new Set<Column>();
  readonly needs: (readonly RelationMetadata[])[] = [];
  /** Whether any of the app's code will look at the rows. */
  entities: boolean;
  private readonly related: [Reach, Demand][] = [];

  constructor(readonly table?: Table) {
    this.entities = table !== undefined && hasLoadListeners(table);
  }

  /** The columns to select. */
  selected(): Column[] {
    return [...new Set([...(this.entities ? (this.table?.selected ?? []) : []), ...this.columns])];
  }

  /** The demand on related rows. Fields over the same rows share one, and so one statement. */
  on(reach: Reach): Demand {
    const known = this.related.find(([other]) => sameRows(reach, other));
    if (known) return known[1];
    const demand = new Demand(targetOf(reach));
    this.related.push([reach, demand]);
    return demand;
  }
}

/** Whether two reaches find the same rows in the same order. */
export function sameRows(a: Reach, b: Reach): boolean {
  const same = <T>(x: readonly T[], y: readonly T[]): boolean =>
    x.length === y.length && x.every((item, index) => item === y[index]);
  const plain = ({ order, limit }: Reach): boolean => order.length === 0 && limit === undefined;
  return (
    a === b ||
    (same(a.hops, b.hops) &&
      same(a.scopes.flat(), b.scopes.flat()) &&
      a.filter === b.filter &&
      plain(a) &&
      plain(b))
  );
}

interface Position {
  readonly context: SerializerContext;
  /** The fields that lead here. */
  readonly trail: readonly Field[];
  readonly selection?: Selection;
  readonly demand: Demand;
}

/** Works out what a request shows of a DTO, and what that needs of the rows it is given. */
export function viewOf(
  blueprint: Blueprint,
  context: SerializerContext,
  selection?: Selection,
): { view: GroupView; demand: Demand } {
  const demand = new Demand(blueprint.table);
  return { view: groupView(blueprint, { context, trail: [], selection, demand }), demand };
}

/** The same for one item of a relation, at its place in the tree. */
export function itemViewOf(
  item: Content,
  table: Table,
  context: SerializerContext,
  trail: readonly Field[],
): { view: View; demand: Demand } {
  const demand = new Demand(table);
  return { view: contentView(item, { context, trail, demand }), demand };
}

/** Whether a field that nests itself has gone as deep as it may. */
export function isTooDeep(field: Field, trail: readonly Field[]): boolean {
  if (field.depth === undefined) return false;
  return trail.filter(({ culprit }) => culprit === field.culprit).length >= field.depth;
}

function groupView(blueprint: Blueprint, at: Position): GroupView {
  const { context, trail, selection, demand } = at;
  const shown = new Set<string>();
  const members: Member[] = [];
  for (const field of blueprint.plan([context.action]).fields) {
    const hidden = field.writeOnly || isTooDeep(field, trail) || decide(field.hidden, context);
    if (hidden === true) continue;
    shown.add(field.name);
    if (selection?.only && !selection.only.has(field.name)) continue;
    if (hidden || field.transformOutput || field.needs.length > 0) demand.entities = true;
    demand.needs.push(...field.needs);
    const below = { ...at, trail: [...trail, field], selection: selection?.below.get(field.name) };
    const view = contentView(field.content, below, selection?.expand.has(field.name));
    members.push({ field, perRow: hidden === 'per-row', view });
  }
  assertAsked(at, shown);
  return { kind: 'group', members };
}

/** A hidden field is refused in the same words as one that does not exist. */
function assertAsked({ selection, trail }: Position, shown?: ReadonlySet<string>): void {
  for (const name of selection?.below.keys() ?? []) {
    if (shown?.has(name)) continue;
    const path = [...trail.map((field) => field.name), name].join('.');
    const parameter = selection?.expand.has(name) ? 'expand' : 'fields';
    throw refusal([parameter], 'unknown_field', `there is no field ${JSON.stringify(path)}`);
  }
}

function contentView(content: Content, at: Position, expand = false): View {
  const { demand } = at;
  if (content.kind === 'group') return groupView(content.blueprint, at);
  if (content.kind === 'document') {
    demandValue(content.value, demand);
    const held = new Demand(content.blueprint.table);
    return {
      kind: 'document',
      content,
      item: groupView(content.blueprint, { ...at, demand: held }),
      demand: held,
    };
  }
  if (content.kind === 'relation') {
    demandKey(content.reach, demand);
    const related = demand.on(content.reach);
    const opened = expand || (at.selection?.below.size ?? 0) > 0;
    const shown = (opened && !isWithinItself(at.trail) && content.expanded) || content.item;
    const item = contentView(shown, { ...at, demand: related }, expand);
    return { kind: 'relation', content, item, demand: related };
  }
  if (expand) {
    const path = JSON.stringify(at.trail.map(({ name }) => name).join('.'));
    throw refusal(['expand'], 'invalid', `${path} cannot be expanded`);
  }
  assertAsked(at);
  if (content.kind === 'value') demandValue(content, demand);
  else if (content.kind === 'aggregate') demandKey(content.reach, demand);
  else if (content.kind === 'computed') demand.entities = true;
  else for (const value of urlValues(content.template)) demandValue(value, demand);
  return content;
}

/** With no `depth` to bound it, a client could expand a cycle until the response fills the memory. */
function isWithinItself(trail: readonly Field[]): boolean {
  const { depth, culprit } = trail[trail.length - 1];
  return depth === undefined && trail.filter((field) => field.culprit === culprit).length > 1;
}

function demandValue({ column, storage }: ValueContent, demand: Demand): void {
  if (column) demand.columns.add(column);
  if (storage !== 'column') demand.entities = true;
}

function demandKey({ hops }: Reach, demand: Demand): void {
  for (const column of hops[0].fromColumns) demand.columns.add(column);
}

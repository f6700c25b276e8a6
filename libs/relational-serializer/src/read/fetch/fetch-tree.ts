import type { Column } from '../../db/schema/column.js';
import type { RelationMetadata } from '../../db/schema/metadata.js';
import { includingDeleted, type Table } from '../../db/schema/table.js';
import { withPolicyScope } from '../../plan/access/policy.js';
import {
  type AggregateContent,
  type Needs,
  type RelationQuery,
  targetTableOf,
  urlValues,
  type ValueContent,
} from '../../plan/model/plan.js';
import type { Answers } from '../../plan/view/questions.js';
import { sameRelationQuery } from '../../plan/view/same-query.js';
import type { DocumentView, Member, RelationView, RootView, View } from '../../plan/view/view.js';
import { memoField, type Memoized } from '../../values/memo.js';
import { cached } from '../../values/objects.js';
import { isExactFromRows } from './totals.js';

/** What the rows of a node are fetched for. */
interface Uses {
  readonly views: (() => View)[];
  /** For rows that callbacks get, the paths that go on from them: for rules, and for the response. */
  needs?: Needs;
  shownNeeds?: Needs;
  /** The aggregates that are worked out from the rows. */
  totals?: readonly AggregateContent[];
}

/** Whom relations are loaded for: rules, or code that feeds the response. */
export type NeedUse = 'needs' | 'shownNeeds';

const NO_NEEDS: Needs = [];
const trees = memoField<Map<Needs, FetchNode>>();

/** The tree of all that a view has to fetch. `moreNeeds` are fetched too, for a guard. */
export function fetchTreeOf(root: RootView, moreNeeds = NO_NEEDS): FetchNode {
  const needs = moreNeeds.length > 0 ? moreNeeds : undefined;
  return cached(
    trees(root, () => new Map()),
    needs ?? NO_NEEDS,
    () => new FetchNode(root.table, { views: [() => root.view], needs }, root.answers),
  );
}

/** The tree of what callbacks need, where nothing is shown. */
export function needsTreeOf(table: Table, needs: Needs): FetchNode {
  return new FetchNode(table, { views: [], needs }, new Map());
}

/** The rows that one relation leads to, or a figure over them. */
export class FetchBranch {
  readonly uses: Uses = { views: [] };
  /** The relation that callbacks find these rows under, if any callback needs them. */
  needed?: RelationMetadata;
  private below?: FetchNode;

  constructor(
    /** The path of the first field that asks for it, from the node above. */
    readonly name: string,
    readonly relationQuery: RelationQuery,
    private readonly answers: Answers,
    /** The field whose predicate has to see the rows above first. */
    readonly gate?: Member,
    readonly aggregation?: AggregateContent,
  ) {}

  /** What is fetched of the related rows. It is worked out on first use. */
  get node(): FetchNode {
    return (this.below ??= new FetchNode(
      targetTableOf(this.relationQuery),
      this.uses,
      this.answers,
    ));
  }
}

/** What is fetched of the rows at one place in a view. Fields over the same rows share a branch. */
export class FetchNode implements Memoized {
  readonly memos: unknown[] = [];
  readonly columns: readonly Column[];
  readonly branches: FetchBranch[] = [];
  /** What the rules of these rows' own fields need, and what their values do. */
  readonly needs: Needs[number][] = [];
  readonly shownNeeds: Needs[number][] = [];
  /** The objects that these rows hold, each of which starts a tree of its own. */
  readonly documents: (readonly [name: string, view: DocumentView])[] = [];
  /** Whether any of the app's code will look at the rows. */
  hasEntities: boolean;
  /** How many parts the rows may be loaded in, as each variant loads its own. */
  parts = 1;
  private readonly shownColumns = new Set<Column>();
  private readonly byView = new Map<View, FetchBranch>();

  constructor(
    readonly table: Table | undefined,
    { views, needs, shownNeeds, totals = [] }: Uses,
    private readonly answers: Answers,
  ) {
    this.hasEntities =
      (needs ?? shownNeeds) !== undefined || (table !== undefined && answers.get(table) === true);
    for (const path of needs ?? []) this.addNeed(path, 'needs');
    for (const path of shownNeeds ?? []) this.addNeed(path, 'shownNeeds');
    for (const view of views) this.add(view(), '', undefined);
    for (const { column } of totals) if (column) this.shownColumns.add(column);
    if (this.parts === 1) for (const branch of [...this.branches]) this.addUpIfShown(branch);
    const keys = this.branches.flatMap(({ relationQuery }) => relationQuery.joins[0].fromColumns);
    this.columns = [
      ...new Set([
        ...((this.hasEntities && table?.selected) || []),
        ...this.shownColumns,
        ...keys,
        // A statement for several branches starts at the primary keys of these rows.
        ...(keys.length > 0 ? table!.primary : []),
      ]),
    ];
  }

  /** Whether callbacks need relations put on the rows. */
  get hasNeeds(): boolean {
    return this.needs.length + this.shownNeeds.length > 0;
  }

  /** The branch that fetches what a view of these rows shows, or for an aggregate the rows to add up. */
  branchOf(view: RelationView | AggregateContent): FetchBranch {
    return this.byView.get(view)!;
  }

  /** Drops an aggregate's own branch, if another one fetches all of its rows to show them. */
  private addUpIfShown(branch: FetchBranch): void {
    const { aggregation, relationQuery } = branch;
    if (!aggregation || branch.gate || !isExactFromRows(aggregation)) return;
    const list = this.branches.find(
      (other) =>
        other.uses.views.length > 0 &&
        !other.gate &&
        other.relationQuery.joins.some(({ many }) => many) &&
        sameRelationQuery({ ...other.relationQuery, order: [] }, relationQuery),
    );
    if (!list) return;
    list.uses.totals = [...(list.uses.totals ?? []), aggregation];
    this.byView.set(aggregation, list);
    this.branches.splice(this.branches.indexOf(branch), 1);
  }

  private add(view: View, name: string, gate: Member | undefined): void {
    switch (view.kind) {
      case 'value':
        return this.addValue(view);
      case 'url':
        return urlValues(view.template).forEach((value) => this.addValue(value));
      case 'computed':
      case 'abilities':
        return void (this.hasEntities = true);
      case 'document':
        this.documents.push([name, view]);
        return this.addValue(view.content.value);
      case 'aggregate':
        // A DTO that is nested twice on one row brings the same aggregate twice.
        if (this.byView.has(view)) return;
        return this.addBranch(
          view,
          new FetchBranch(name, view.relationQuery, this.answers, gate, view),
        );
      case 'relation':
        return this.addBranch(view, this.branchTo(view.content.relationQuery, name, gate));
    }
    const variants = new Set(view.variants?.byKind.values());
    if (view.variants) this.shownColumns.add(view.variants.table.discriminator!);
    this.parts += variants.size;
    for (const { members } of [view, ...variants]) {
      for (const member of members) this.addMember(member, name && `${name}.`, gate);
    }
  }

  private addMember(member: Member, prefix: string, gate: Member | undefined): void {
    const { field, perRow, view } = member;
    if (perRow || field.transformOutput) this.hasEntities = true;
    this.addOwnNeeds(field.needs, 'needs');
    this.addOwnNeeds(field.shownNeeds, 'shownNeeds');
    this.add(view, prefix + field.name, perRow ? member : gate);
  }

  private addOwnNeeds(needs: Needs, use: NeedUse): void {
    if (needs.length > 0) this.hasEntities = true;
    this[use].push(...needs);
    for (const path of needs) this.addNeed(path, use);
  }

  private addValue({ column, storage, needs = NO_NEEDS }: ValueContent): void {
    this.addOwnNeeds(needs, 'shownNeeds');
    if (column) this.shownColumns.add(column);
    if (storage !== 'column') this.hasEntities = true;
  }

  private addNeed([relation, ...rest]: Needs[number], use: NeedUse): void {
    if (!relation || !this.table) return;
    // A rule about a row in the trash has to see its deleted owner. The response does not: see `callback-rows.ts`.
    const joins = this.table
      .joinsOf(relation)
      .map((join, _, all) => (all.length > 1 || join.many ? join : includingDeleted(join)));
    // A rule has to see what the user may not. A DTO's scope is for that DTO alone, so only a policy applies.
    const scopes = joins.map(({ to }) => (use === 'shownNeeds' ? withPolicyScope(to, []) : []));
    const query = { joins, scopes, order: [] };
    const branch = this.branchTo(query, relation.propertyPath, undefined);
    if (!this.branches.includes(branch)) this.branches.push(branch);
    branch.needed = relation;
    branch.uses[use] = [...(branch.uses[use] ?? []), rest];
  }

  private addBranch(view: RelationView | AggregateContent, branch: FetchBranch): void {
    if (!this.branches.includes(branch)) this.branches.push(branch);
    if (view.kind === 'relation') branch.uses.views.push(view.item);
    this.byView.set(view, branch);
  }

  private branchTo(query: RelationQuery, name: string, gate: Member | undefined): FetchBranch {
    const isSame = (other: FetchBranch): boolean =>
      !other.aggregation && other.gate === gate && sameRelationQuery(query, other.relationQuery);
    return this.branches.find(isSame) ?? new FetchBranch(name, query, this.answers, gate);
  }
}

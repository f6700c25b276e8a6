import type { SerializerContext } from '../../decorators/context.js';
import { type BoundDto, targetTableOf } from '../../plan/model/plan.js';
import { type Member, type RootView, viewOf } from '../../plan/view/view.js';
import { type FetchBranch, type FetchNode, fetchTreeOf } from '../fetch/fetch-tree.js';
import {
  canCombineByKey,
  type CombinedQuery,
  isForeignKeyOnly,
  MAX_TOP_ROWS,
  split,
  ungated,
  whyApart,
} from '../fetch/split.js';
import { MAX_ROWS } from '../fetch/together.js';
import { branchesOfVirtualKeys, startsAtVirtualKey } from '../root-rows.js';
import { hasScopeOrFilter } from '../scope-to-sql.js';

/** One round trip to the database. */
interface Statement {
  readonly selects: string[];
  /** Why it is not part of an earlier one. */
  readonly reason?: string;
  /** How often it may be sent, as each variant loads its own rows. */
  readonly times: number;
}

/** A node of a fetch tree, as a walk reaches it. */
interface Place {
  readonly node: FetchNode;
  readonly prefix: string;
  readonly times: number;
  /** Why a statement that starts here is not part of an earlier one. */
  readonly reason?: string;
}

/** The most selects and nodes that are followed. A cyclic DTO may have millions. */
const MAX_SELECTS = 100;
const MAX_NODES = 1000;
const OVER_BUDGET = 'one statement would cost the database too much';

/** Says what each statement loads for rows that are at hand, and why it is one of its own. */
export function explainStatements(boundDto: BoundDto, context: SerializerContext): string[] {
  const walk = new Walk(context.action);
  walk.visitRoot(boundDto, viewOf(boundDto, context), '', 1);
  const { statements, isCut } = walk;
  const count = statements.reduce((sum, { times }) => sum + times, 0);
  const [top, all] = [MAX_TOP_ROWS, MAX_ROWS].map((rows) => rows.toLocaleString('en-US'));
  const larger =
    `Above ${top} rows, or ${all} with their relations, each select below is a statement of its ` +
    'own, and is sent again for each further batch of keys.';
  return [
    ...(statements.length > 0 ? [larger, ''] : []),
    `Statements to load up to ${top} rows${isCut ? ' that reach every level: at least' : ': at most'} ${count}`,
    ...statements.map(({ selects, reason, times }, index) => {
      const notes = [reason && ` (apart, since ${reason})`, times > 1 && ' (for each variant)'];
      return `${index + 1}. ${selects.join('; ')}${notes.filter(Boolean).join('')}`;
    }),
    ...(isCut ? ['Deeper levels are left out here. Each is planned only when rows reach it.'] : []),
  ];
}

/** Goes down a fetch tree as loading would if rows reached every node, and notes the statements. */
class Walk {
  readonly statements: Statement[] = [];
  isCut = false;
  private readonly shared = new Set<FetchBranch>();
  private selects = 0;
  private nodes = 0;

  constructor(private readonly action: string) {}

  visitRoot(boundDto: BoundDto, root: RootView, prefix: string, times: number): void {
    const node = fetchTreeOf(root);
    const name = prefix.slice(0, -1) || 'the rows themselves';
    const reason = prefix ? `the rows of ${name} come from the data` : undefined;
    const place = { node, prefix, times, reason };
    const own = [
      ...(boundDto.plan([this.action]).hooks.scope ? [`${name}: scope check`] : []),
      ...branchesOfVirtualKeys(node).map((branch) => selectOf(branch, prefix)),
    ];
    if (own.length > 0) {
      const [share] = canCombineByKey(node.table) ? split(node, ungated(node)) : [];
      const selects = share ? this.selectsOf(share, share.first, prefix) : [];
      this.add({ selects: [...new Set([...own, ...selects])], reason, times });
    }
    this.visit(place, true);
  }

  private visit(place: Place, isRoot = false): void {
    const { node, prefix } = place;
    this.isCut ||= this.selects > MAX_SELECTS || ++this.nodes > MAX_NODES;
    if (this.isCut) return;
    this.share(place, undefined);
    const inParts = { ...place, times: place.times * node.parts };
    for (const branch of node.branches) {
      const name = prefix + branch.name;
      const { gate } = branch;
      // Each variant has gates of its own, and callbacks get their rows before any variant does.
      const times = gate ? place.times : inParts.times + Number(node.parts > 1 && !!branch.needed);
      const reason = gate
        ? `a predicate on the row decides on ${prefix}${gate.field.name}`
        : place.reason;
      if (gate) this.share({ ...place, reason }, gate);
      const isFree = isForeignKeyOnly(branch) && !(isRoot && gate && startsAtVirtualKey(branch));
      const isApart = !this.shared.has(branch) && !isFree;
      const combines = canCombineByKey(node.table);
      if (isApart) {
        const why = combines ? (whyApart(branch) ?? reason) : undefined;
        this.add({ selects: [selectOf(branch, prefix)], reason: why, times });
      }
      if (branch.aggregation) continue;
      const below = isApart ? `it needs the rows of ${name}` : OVER_BUDGET;
      this.visit({ node: branch.node, prefix: `${name}.`, times, reason: below });
    }
    for (const [name, view] of node.documents)
      if (!this.isCut)
        this.visitRoot(view.content.boundDto, view.root(), `${prefix}${name}.`, inParts.times);
  }

  /** Notes the statements that `FetchedRows.fetchAhead` sends. */
  private share({ node, prefix, times, reason }: Place, gate: Member | undefined): void {
    const missing = node.branches.filter((one) => one.gate === gate && !this.shared.has(one));
    if (missing.length === 0 || !canCombineByKey(node.table)) return;
    for (const share of split(node, missing)) {
      const why = reason ?? (this.statements.length > 0 ? OVER_BUDGET : undefined);
      if (share.all.size > 1)
        this.add({ selects: this.selectsOf(share, share.first, prefix), reason: why, times });
    }
  }

  private selectsOf(share: CombinedQuery, level: readonly FetchBranch[], prefix: string): string[] {
    return level.flatMap((branch) => {
      this.shared.add(branch);
      const below = branch.aggregation
        ? []
        : branch.node.branches.filter((one) => share.all.has(one));
      return [
        selectOf(branch, prefix),
        ...this.selectsOf(share, below, `${prefix}${branch.name}.`),
      ];
    });
  }

  private add(statement: Statement): void {
    this.isCut ||= this.selects > MAX_SELECTS;
    if (this.isCut) return;
    this.statements.push(statement);
    this.selects += statement.selects.length;
  }
}

function selectOf(
  { name, relationQuery, aggregation, needed, uses }: FetchBranch,
  prefix: string,
): string {
  if (needed) return `${prefix}${name}: needed by a callback`;
  const narrowed = hasScopeOrFilter(relationQuery) ? ', narrowed by a scope or filter' : '';
  const rows = `${targetTableOf(relationQuery).label} rows${narrowed}`;
  const totals = uses.totals
    ? `, and their ${[...new Set(uses.totals.map(({ fn }) => fn))].join(' and ')}`
    : '';
  return `${prefix}${name}: ${aggregation ? `${aggregation.fn} of ${rows}` : rows + totals}`;
}

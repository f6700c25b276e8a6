import type { AnyObject } from '../../values/objects.js';
import type { Column } from '../schema/column.js';
import type { Session } from '../session.js';
import type { Condition } from '../sql/conditions.js';
import { FALSE, ROOT_ALIAS, type Sql } from '../sql/fragment.js';
import { gap, templateOf } from '../sql/template.js';
import { asParent, type Branch, branchPart, type BranchPart, type Parent } from './branch.js';
import { sortByRank } from './rank.js';
import { type Combination, countCells, sendCombined } from './send.js';
import { countPart, type TopInput, topParts, type TopRows } from './top-rows.js';

/** The records of a branch. Those of one key go in the order of their `rank`. */
export interface BranchRecords extends Pick<BranchPart, 'key' | 'rank'> {
  readonly records: readonly AnyObject[];
  /** Whether `records` has one record, or a gap, in the place of each record above. */
  readonly isJoined?: boolean;
}

/** All that one statement has found of a tree. */
export interface TreeRecords {
  readonly records: readonly AnyObject[];
  readonly count?: number;
  readonly branches: ReadonlyMap<Branch, BranchRecords>;
}

interface TreeInput extends TopInput {
  readonly conditions: readonly Condition[];
}

/** Stands in a branch for one of the conditions that `TreeStatement.run` is given. */
export function conditionAt(index: number): Condition {
  return (alias) => gap(({ conditions }: TreeInput) => conditions[index](alias));
}

/** The one statement for rows and the relations below them. It serves all top rows of one shape. */
export class TreeStatement {
  private readonly placed: [Branch, BranchPart, at: number][] = [];
  private readonly topAt: number;
  private readonly topName: string;
  private readonly rank?: string;
  private readonly fill: (input: TreeInput) => Sql;
  private readonly combination: Combination;

  constructor(
    top: TopRows,
    columns: readonly Column[],
    branches: readonly Branch[],
    maxRows: number,
  ) {
    const { parts, parent, rank } = topParts(top, columns, branches);
    this.rank = rank;
    this.topAt = parts.length - 1;
    if (top.counted) parts.push(countPart(top));
    const add = (level: readonly Branch[], above: Parent, holder?: string): void => {
      for (const branch of level) {
        const part = branchPart(branch, `${ROOT_ALIAS}p${parts.length}`, above, holder);
        this.placed.push([branch, part, parts.push({ ...part, isLarge: !above.isSingle }) - 1]);
        add(branch.branches, asParent(branch.query, part.name, above));
      }
    };
    add(branches, parent, (this.topName = parts[this.topAt].name));
    const { statement, ...result } = top.table.schema.dialect.combiner!.combine(parts, maxRows);
    this.fill = templateOf(statement);
    this.combination = { ...result, cellCount: countCells(parts), maxRows };
  }

  /** Selects the tree. It gives nothing where that has more than `maxRows` rows, or does not fit a statement. */
  async run(
    session: Session,
    top: TopRows,
    conditions: readonly Condition[],
  ): Promise<TreeRecords | undefined> {
    const test = top.condition(ROOT_ALIAS);
    if (test === FALSE && (top.counted?.(ROOT_ALIAS) ?? FALSE) === FALSE)
      return { records: [], count: 0, branches: new Map() };
    const statement = this.fill({ top, test, conditions });
    const found = await sendCombined(session, statement, this.combination);
    if (!found) return undefined;
    const order = this.rank === undefined ? undefined : orderByRank(found[this.topAt], this.rank);
    const inOrder = (records: AnyObject[]): AnyObject[] =>
      order?.map((at) => records[at]) ?? records;
    const branches = new Map<Branch, BranchRecords>();
    for (const [branch, { key, rank, joinedTo }, at] of this.placed) {
      const records = joinedTo?.name === this.topName ? inOrder(found[at]) : found[at];
      branches.set(branch, { key, rank, records, isJoined: joinedTo !== undefined });
    }
    return {
      records: inOrder(found[this.topAt]),
      count: top.counted ? Number(found[this.topAt + 1][0].n) : undefined,
      branches,
    };
  }
}

/** The indexes of some records by rank, unless they are in that order. */
function orderByRank(records: readonly AnyObject[], rank: string): number[] | undefined {
  const indexes = records.map((_, at) => at);
  return sortByRank(indexes, records, rank) ? indexes : undefined;
}

import type { AnyObject } from '../../values/objects.js';
import { joinSql, raw, sql, type Sql } from '../sql/fragment.js';

/** A selected expression. */
export interface Cell extends Sql {
  /** The column that it reads. Cells of one origin are sure to have one type and one collation. */
  readonly origin?: object;
  /** Whether the driver gives it as text, so that a cast to text changes nothing. */
  readonly isText?: boolean;
  /** Whether its values may be of any length. */
  readonly isWide?: boolean;
  /** Whether its column is declared to hold bytes. */
  readonly isBinary?: boolean;
  /** Whether the driver gives it as a whole number when it is selected alone. */
  readonly isSmallInteger?: boolean;
}

/** Expressions, by the names that they are selected under. */
export type Cells = Readonly<Record<string, Cell>>;

/** One of several selects that travel as one statement. */
export interface Part {
  /** The name that later parts select its `links` from. */
  readonly name: string;
  /** What the app gets of each row. A part with none is there for its links. */
  readonly cells: Cells;
  readonly links: Cells;
  /** The select from FROM onwards. */
  readonly source: Sql;
  /** Whether its source ends in a LIMIT, and may cost too much to be run twice. */
  readonly isPage?: boolean;
  /** Whether it is at the top, and several parts take their keys from it. */
  readonly isShared?: boolean;

  /** Whether it is likely to have many rows, as it has those of a whole list. */
  readonly isLarge?: boolean;
  /**
   * For a part that has one row at most for each row of another: that part's name, and the key that
   * equals one of its links. It then gives one record, or none, in the place of each of those rows.
   */
  readonly joinedTo?: { readonly name: string; readonly link: string; readonly key: Sql };
}

/** Several selects as one. */
export interface CombinedSelect {
  readonly statement: Sql;
  /** Whether its columns are named by their places, so that its rows may come as lists. */
  readonly asLists?: boolean;
  /** The columns of its result that may hold values of any length. */
  readonly wide?: readonly string[];
  /** How many cells the part of a row has. */
  readonly widthOf: (row: object) => number;
  /** Each part's records in any order, with the values that the driver would give for it alone. */
  readonly split: (result: readonly AnyObject[]) => AnyObject[][];
}

/** How a database runs several selects as one statement, and gives each its own records. */
export interface Combiner {
  /** Whether a part's cells and its links come from one run of it. */
  readonly runsPartsOnce: boolean;
  /** Whether it takes parts that are `joinedTo` others. */
  readonly joinsParts?: boolean;

  /** Whether it may change a value's type, which can be undone only for a column of a known type. */
  readonly altersTypes?: boolean;
  /** What the branches of one statement may cost in all. */
  readonly budget: number;
  /** The cost of a branch at a depth, whose keys and those above it are made distinct so often. */
  readonly costOf: (depth: number, distincts: number) => number;
  /** An expression that tells apart texts which a collation takes for equal. */
  spelling(text: string): string;
  /** The statement gives more than `maxRows` records only if it has left some out. */
  combine(parts: readonly Part[], maxRows: number): CombinedSelect;
  /** Whether a statement failed only because its values are too long to travel together. */
  isOverflow?(error: unknown): boolean;
}

/** The budget of a database that runs each part once, so that each branch costs the same. */
export const FLAT_BUDGET = { budget: 60, costOf: (): number => 1 };

/** A select list. */
export function listOfCells(cells: Cells): Sql {
  return joinSql(Object.entries(cells).map(([name, cell]) => sql`${cell} AS ${raw(name)}`));
}

/** Whether there are any cells. */
export function hasCells(cells: Cells): boolean {
  return Object.keys(cells).length > 0;
}

/** For each cell of each part, the number of its column in a UNION. Cells of one type may share a column. */
export function placeCells(
  parts: readonly Pick<Part, 'cells'>[],
  typeOf: (cell: Cell) => unknown,
): number[][] {
  const types: unknown[] = [];
  return parts.map(({ cells }) => {
    const taken = new Set<number>();
    return Object.values(cells).map((cell) => {
      const type = typeOf(cell);
      const free = type ? types.findIndex((one, at) => one === type && !taken.has(at)) : -1;
      const place = free >= 0 ? free : types.push(type) - 1;
      taken.add(place);
      return place;
    });
  });
}

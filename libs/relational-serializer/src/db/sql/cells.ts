import type { Cell } from '../dialects/combiner.js';
import type { Column } from '../schema/column.js';
import { raw, type Sql } from './fragment.js';

/** Columns as the driver is to return them. */
export function cellsOf(columns: readonly Column[], alias: string): Record<string, Cell> {
  const cells: Record<string, Cell> = {};
  for (const column of columns) cells[column.alias] = cellOf(column, column.of(alias).text);
  return cells;
}

/** An expression of a column's type, as the driver is to return it. */
export function cellOf(column: Column, expression: string): Cell {
  return {
    text: column.selectable(expression),
    values: [],
    origin: column,
    isText: column.codec.selectsText,
    isWide: column.isWide,
    isBinary: column.type.kind === 'binary',
    isSmallInteger: column.codec.isSmallInteger,
  };
}

/** A count or a row's number. */
export function countCell(expression: string | Sql): Cell {
  return { ...(typeof expression === 'string' ? raw(expression) : expression), origin: COUNTS };
}

const COUNTS = {};

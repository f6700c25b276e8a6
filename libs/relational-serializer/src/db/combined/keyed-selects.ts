import { isObject, noteOf, noteOn } from '../../values/objects.js';
import { failureOf, isAppsError, isContention } from '../database-error.js';
import type { Part } from '../dialects/combiner.js';
import type { Column } from '../schema/column.js';
import type { Session } from '../session.js';
import { cellsOf } from '../sql/cells.js';
import { joinSql, ROOT_ALIAS } from '../sql/fragment.js';
import { withSharedParameters } from '../sql/raw-operator.js';
import { type Key, type KeyedSource, type Matches, planByKeys } from '../statements/keyed-query.js';
import { flagCells } from '../statements/select.js';
import { countCells, sendCombined, survivesFailure } from './send.js';

/** The rows of one table that some keys name, in no order and under no lock. */
export interface KeyedSelect {
  readonly query: Omit<KeyedSource, 'joins'> & { readonly columns: readonly Column[] };
  readonly keys: readonly Key[];
}

const REFUSED_SELECT = Symbol('refused select');

/** The select whose parameter a combined statement was refused for, where the database's error tells. */
export function refusedSelectOf(error: unknown): KeyedSelect | undefined {
  return isObject(error) ? noteOf<KeyedSelect>(error, REFUSED_SELECT) : undefined;
}

/** Runs selects that depend on no other in one statement. Those that it gives nothing for have to go alone. */
export async function selectTogether(
  session: Session,
  selects: readonly KeyedSelect[],
  maxRows: number,
): Promise<ReadonlyMap<KeyedSelect, Matches>> {
  const { combiner } = session.schema.dialect;
  const none = new Map<KeyedSelect, Matches>();
  // In a flight, each select can keep its own statement, and with that its own errors.
  if (!combiner || selects.length < 2 || session.transaction?.hasFlights) return none;
  const planned = selects
    .filter(
      ({ query }) => !(combiner.altersTypes && query.columns.some((column) => column.isDerived)),
    )
    .map((select) => ({ select, ...planByKeys(select.query, select.keys) }))
    .filter(({ batches }) => batches.length === 1)
    .slice(0, combiner.budget);
  if (planned.length < 2) return none;
  const parts = planned.map(
    ({ select: { query }, batches: [{ keyCells, source, alias }] }, at) => ({
      name: `${ROOT_ALIAS}p${at}`,
      cells: { ...keyCells, ...cellsOf(query.columns, alias), ...flagCells(query, alias) },
      links: {},
      source,
    }),
  );
  const { statement, ...result } = combiner.combine(parts, maxRows);
  const combination = { ...result, cellCount: countCells(parts), maxRows };
  const found = await sendCombined(session, statement, combination).catch((error: unknown) => {
    const failure = failureOf(session.schema, error);
    if (!failure || isContention(failure) || isAppsError(error)) throw error;
    // Alone, the select that is at fault fails again.
    if (survivesFailure(session)) return undefined;
    const refused = planned[partWith(parts, failure.parameter ?? Infinity)];
    throw noteOn(error as Error, REFUSED_SELECT, refused?.select);
  });
  if (!found) return none;
  return new Map(planned.map(({ select, match }, at) => [select, match([found[at]])]));
}

/** The index of the part that binds a parameter, or -1. */
function partWith(parts: readonly Part[], parameter: number): number {
  const pieces = parts.map(({ cells, source }) => joinSql([...Object.values(cells), source]));
  return pieces.findIndex(
    (_, at) => parameter < withSharedParameters(joinSql(pieces.slice(0, at + 1))).values.length,
  );
}

import type { Place } from '../input/issues.js';
import { withinScopes } from '../load/scopes.js';
import { ownColumns } from '../orm/keyed-query.js';
import type { Row } from '../orm/row.js';
import { passes } from '../orm/select.js';
import type { Field, Plan } from '../plan/plan.js';
import { Draft } from './draft.js';
import { detach } from './removal.js';
import { partsOf } from './resolve.js';
import { rowsByKeys } from './stored.js';
import type { Write } from './write.js';

/** A row that a reference newly links. */
export interface Taken {
  readonly row: Row;
  readonly place: Place;
}

function protect(write: Write, field: Field, place: Place): void {
  const [{ from, to }] = partsOf(field).reach.hops;
  write.issues.add(place, 'protected', `this ${to.label} belongs to another ${from.label}`);
}

/** Makes a draft of a row that is to get a new parent. */
export function adopt(write: Write, field: Field, { row, place }: Taken): Draft {
  const { reach, link } = partsOf(field);
  if (row instanceof Draft) return row;
  if (!link.reassign && row.key(reach.hops[0].toColumns)) protect(write, field, place);
  const draft = new Draft(row.table, place, row);
  write.drafts.push(draft);
  return draft;
}

/** Deals with the rows that point at one-to-one targets now. One out of scope keeps its target. */
export async function evict(
  write: Write,
  field: Field,
  plan: Plan | undefined,
  taken: readonly Taken[],
): Promise<void> {
  const { reach, link } = partsOf(field);
  const [hop] = reach.hops;
  const flags = { visible: await withinScopes(hop.from, [plan?.hooks.scope], write.context) };
  const query = { table: hop.from, keyColumns: ownColumns(hop.fromColumns), flags, lock: true };
  const keys = taken.map(({ row }) => row.key(hop.toColumns));
  const holders = await rowsByKeys(write.session, query, keys);
  taken.forEach(({ place }, index) => {
    for (const row of holders[index]) {
      if (link.reassign && passes(row.record!, 'visible')) detach(write, hop, { row, place });
      else protect(write, field, place);
    }
  });
}

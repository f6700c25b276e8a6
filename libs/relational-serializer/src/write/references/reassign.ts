import type { Place } from '../../input/issues.js';
import { withinScopes } from '../../load/scope-to-sql.js';
import type { Row } from '../../orm/entities/row.js';
import { ownColumns } from '../../orm/statements/keyed-query.js';
import { passes } from '../../orm/statements/select.js';
import type { Field, Plan } from '../../plan/model/plan.js';
import { rowsByKeys } from '../links/stored-rows.js';
import { Draft } from '../model/draft.js';
import type { Write } from '../model/write-context.js';
import { detach } from '../removals/cascade.js';
import { partsOf } from './look-up.js';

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

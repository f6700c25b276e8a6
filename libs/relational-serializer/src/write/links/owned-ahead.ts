import type { Row } from '../../db/entities/row.js';
import { hasLoadListeners } from '../../db/entities/subscribers.js';
import { reverseJoin } from '../../db/schema/table.js';
import { allOfFlight } from '../../db/session.js';
import { type Condition, existsThrough } from '../../db/sql/conditions.js';
import { refusalOf } from '../../errors.js';
import { rowActions } from '../../plan/model/actions.js';
import type { Field, OwnedLink, Plan } from '../../plan/model/plan.js';
import { flatMap, isObject, listOf } from '../../values/objects.js';
import { writableFields } from '../input/writable-fields.js';
import type { WriteContext } from '../model/write-context.js';
import { fetchStoredLinks, type LinkQuery, type StoredLink } from './stored-links.js';
import { columnsToCompare } from './stored-rows.js';

// A body that replaces an owned list needs the stored rows of that list. Where the target's key is
// known before its lock, they are read right behind that lock, in the same round trip.

/** What a write reads of the rows that an owned field has. */
export function ownedRowsQuery({ context }: WriteContext, link: OwnedLink): LinkQuery {
  const plan = link.boundDto!.plan(rowActions(context.action, false));
  return { columns: columnsToCompare(plan), lock: true, link };
}

/** Asks for the lists that a body replaces. `isTarget` keeps it from locking the rows of a parent that is none. */
export async function askOwnedAhead(
  write: WriteContext,
  plan: Plan,
  isTarget: Condition,
): Promise<void> {
  const { body, target } = write.request;
  const parents = target!.rows ?? listOf(target!.key);
  const bodies = listOf(body);
  if (plan.variants || bodies.length !== parents.length) return;
  const asked = flatMap(plan.fields, (field, index) => {
    const { content, name } = field;
    if (content.kind !== 'relation' || content.link?.kind !== 'owned') return [];
    const { relationQuery, link } = content;
    const [join] = relationQuery.joins;
    const due = parents.filter((_, at) => isObject(bodies[at]) && Array.isArray(bodies[at][name]));
    const isDirect =
      link.style === 'child' &&
      join.fromColumns.every(({ exact, metadata }) => exact && metadata.isPrimary);
    if (due.length === 0 || !link.boundDto || !isDirect || hasLoadListeners(join.to)) return [];
    if (writableFields(write, plan, write.contextFor(plan))[index] !== true) return [];
    const query = {
      ...ownedRowsQuery(write, link),
      where: existsThrough([reverseJoin(join)], isTarget),
    };
    const found = fetchStoredLinks(write, relationQuery, due, query).then(
      (links) => new Map(due.map((parent, at) => [parent.identity(), links[at]])),
    );
    write.ownedAhead.set(field, found);
    // A refusal, as of too many rows, waits until the write has come to that field.
    return found.catch((error: unknown) => (refusalOf(error) ? undefined : Promise.reject(error)));
  });
  await allOfFlight(asked);
}

/** The rows that were read ahead for some parents, once. An empty list may only mean that `isTarget` had ceased to hold. */
export async function takeOwnedAhead(
  { ownedAhead }: WriteContext,
  field: Field,
  parents: readonly (Row | undefined)[],
): Promise<StoredLink[][] | undefined> {
  const asked = ownedAhead.get(field);
  ownedAhead.delete(field);
  const found = await asked;
  const lists = parents.map((parent) => found?.get(parent?.identity()) ?? []);
  return lists.every(({ length }) => length > 0) ? (lists as StoredLink[][]) : undefined;
}

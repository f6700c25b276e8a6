import { failureOf, type Database } from '../../orm/database.js';
import { held } from '../../orm/entities/hydration.js';
import { Row } from '../../orm/entities/row.js';
import { identityOf } from '../../orm/schema/column.js';
import { targetOf, type Field } from '../../plan/model/plan.js';
import { groupBy, isBag } from '../../values/objects.js';
import { blamingRows, Refusal } from '../database-error-to-issue.js';
import { insertDrafts } from '../flush/flush.js';
import { Draft } from '../model/draft.js';
import type { Write } from '../model/write-context.js';
import { isBlank } from './choose-target.js';
import { partsOf, resolve, type Lookup } from './look-up.js';

/** References that ask for the same new row. */
interface Wish {
  readonly lookups: readonly Lookup[];
  readonly draft: () => Draft;
}

/** Creates the targets that `create` allows and that no row matches. */
export async function createMissing(write: Write, lookups: readonly Lookup[]): Promise<void> {
  const missing = lookups.filter(({ field, reference, matches, matchesHidden }) => {
    const { create } = partsOf(field).link;
    const isOwnKey = reference.lookup === partsOf(field).link.lookup;
    return create && isOwnKey && matches.length === 0 && !(matchesHidden && create === true);
  });
  for (const [field, group] of groupBy(missing, (lookup) => lookup.field)) {
    const wishes = await wishesOf(write, field, group);
    if (write.isDryRun || write.issues.any) {
      // Nothing will be stored, but the remaining checks need rows to look at.
      for (const wish of wishes) {
        const matches = [{ row: wish.draft(), linkable: true }];
        for (const lookup of wish.lookups) lookup.matches = matches;
      }
    } else {
      await grant(write, wishes);
    }
  }
}

async function wishesOf(write: Write, field: Field, lookups: readonly Lookup[]): Promise<Wish[]> {
  const { reach, link } = partsOf(field);
  const table = targetOf(reach);
  const columns = link.lookup.map(({ column }) => column);
  const keyOf = ({ reference }: Lookup): readonly unknown[] => reference.keys.at(-1)!;
  const groups = groupBy(lookups, (lookup) => identityOf(columns, keyOf(lookup)));
  const wishes: Wish[] = [];
  // One order for all writers, so that two of them cannot each wait for a row of the other's.
  for (const identity of [...groups.keys()].sort()) {
    const group = groups.get(identity)!;
    const key = keyOf(group[0]);
    if (isBlank(key)) continue;
    const asked = key.length === 1 ? key[0] : key;
    const rest = typeof link.create === 'function' ? await link.create(asked, write.context) : {};
    if (!rest) continue;
    const draft = (): Draft => {
      const row = new Draft(table, group[0].reference.place);
      Object.assign(row.entity, rest);
      for (const relation of table.metadata.relationsWithJoinColumns) {
        const [hop] = table.route(relation);
        const target = held(row.entity, relation);
        if (isBag(target)) row.point(hop, new Row(hop.to, target));
      }
      columns.forEach((column, index) => row.set(column, key[index]));
      return row;
    };
    wishes.push({ lookups: group, draft });
  }
  return wishes;
}

/**
 * Inserts under a savepoint, and then looks again. A unique failure means that another request
 * got there first, or that two keys are equal under the column's collation.
 */
async function grant(write: Write, wishes: readonly Wish[]): Promise<void> {
  if (wishes.length === 0) return;
  const { session } = write;
  const drafts = wishes.map(({ draft }) => draft());
  let collided = false;
  try {
    await (session.schema as Database).atomically(session.manager, (inner) =>
      blamingRows(write, drafts, () => insertDrafts(inner, drafts[0].table, drafts)),
    );
  } catch (error) {
    collided =
      error instanceof Refusal && failureOf(session.schema, error.cause)?.kind === 'unique';
    if (!collided) throw error;
  }
  const needsFreshRead = collided && session.schema.dialect.family === 'mysql';
  await resolve(
    write,
    wishes.flatMap(({ lookups }) => lookups),
    needsFreshRead,
  );
  if (!collided || wishes.length === 1) return;
  const left = wishes.filter(({ lookups }) => lookups[0].matches.length === 0);
  const half = left.length < wishes.length ? left.length : left.length >> 1;
  await grant(write, left.slice(0, half));
  await grant(write, left.slice(half));
}

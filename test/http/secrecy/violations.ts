import type { World } from './declarations.js';
import { isHidden, USER } from './schema.js';

type Tables = Record<string, any[]>;

const text = JSON.stringify;
const isDeleted = (row) => !row || Boolean(row.deletedAt);
const byId = (rows: any[], id: unknown) => rows.find((row) => row.id === id);

/** What a request has done that the user may not. */
export function violations({ description }: World, before: Tables, after: Tables) {
  const found: string[] = [];
  const linesOf = ({ line }: Tables, doc) => text(line.filter(({ docId }) => docId === doc.id));
  const partsOf = (tables: Tables, doc) =>
    linesOf(tables, doc) + text(byId(tables.cover, doc.coverId));
  const prefOf = (doc) => JSON.parse(doc.prefs)?.secret;

  for (const table of ['person', 'cover', 'tag', 'folder', 'doc', 'line', 'liking']) {
    for (const old of before[table]) {
      const now = byId(after[table], old.id);
      const kept = (column: string) => !now || now[column] === old[column];
      const isDoc = table === 'doc' && now;
      const hasOtherParts = isDoc && partsOf(before, old) !== partsOf(after, now);
      // A document's version also counts the changes to its parts, which have rules of their own.
      const expected = hasOtherParts ? { ...old, version: now.version } : old;
      const broken = {
        fixed: (isHidden(old) || old.locked) && text(now) !== text(expected),
        'read-only': !kept('orgId') || !kept('ownerId') || (old.sealed && !kept('note')),
        pinned: old.pinned && isDeleted(now),
        banned: now?.banned,
        'hidden key': isDoc && !description.isPrefWritable && prefOf(old) !== prefOf(now),
        frozen:
          description.hasFreeze &&
          old.isStamped &&
          hasOtherParts &&
          isDeleted(old) === isDeleted(now),
      };
      for (const [rule, isBroken] of Object.entries(broken))
        if (isBroken) found.push(`${rule}: ${table} ${text(old)} became ${text(now)}`);
    }
    for (const row of after[table].filter(({ id }) => !byId(before[table], id))) {
      const isLinkedToHidden = row.personId && isHidden(byId(after.person, row.personId));
      if (isHidden(row) || isLinkedToHidden || (row.ownerId ?? USER.id) !== USER.id)
        found.push(`new ${table} ${text(row)}`);
    }
  }
  for (const [junction, table] of [
    ['doc_tag', 'tag'],
    ['doc_fan', 'person'],
  ]) {
    const [old, now] = [before, after].map((rows) =>
      rows[junction].filter((link) => {
        const [doc, target] = [byId(after.doc, link.docId), byId(rows[table], link[`${table}Id`])];
        return doc && (isHidden(doc) || isHidden(target) || isDeleted(target));
      }),
    );
    if (text(old) !== text(now)) found.push(`${junction} ${text(old)} became ${text(now)}`);
  }
  return found;
}

import { Row } from '../../db/entities/row.js';
import type { Column } from '../../db/schema/column.js';
import { ownColumns } from '../../db/statements/keyed-query.js';
import { assignRecord } from '../../db/statements/read-back.js';
import { selectByKeys } from '../../db/statements/select.js';
import { type RelationQuery, targetTableOf } from '../../plan/model/plan.js';
import { unicodeKeys } from '../../values/types/text.js';
import type { Identity } from '../../values/value-type.js';
import type { StoredLink } from '../model/stored-link.js';
import type { WriteContext } from '../model/write-context.js';

/** One parent's items that name no stored row to the letter, and its links that no item names. */
export interface UnpairedKeys<Item> {
  readonly parent: Row | undefined;
  readonly items: readonly Item[];
  readonly links: readonly StoredLink[];
}

/** A parent's items that name no link, and its links that no item names. */
export function unpairedOf<Item extends { readonly key: Identity | undefined }>({
  links,
  items,
  removed,
}: {
  readonly links: readonly StoredLink[];
  readonly items: readonly Item[];
  readonly removed: readonly Item[];
}): Omit<UnpairedKeys<Item>, 'parent'> {
  const sent = [...items, ...removed];
  const [known, named] = [links, sent].map((list) => new Set(list.map(({ key }) => key)));
  return {
    items: sent.filter(({ key }) => !known.has(key)),
    links: links.filter(({ key }) => !named.has(key)),
  };
}

/**
 * Pairs items with the stored rows whose key is the same in another spelling. Only the database
 * knows its collation. Left unpaired, such a row would be deleted and made anew.
 */
export async function matchRespeltKeys<Item extends { readonly keyValues?: readonly unknown[] }>(
  { session }: WriteContext,
  relationQuery: RelationQuery,
  columns: readonly Column[],
  all: readonly UnpairedKeys<Item>[],
): Promise<Map<Item, StoredLink>> {
  const matches = new Map<Item, StoredLink>();
  if (!columns.some(({ type }) => type.kind === 'text')) return matches;
  const [join, ...rest] = relationQuery.joins;
  // Children of other parents may have the same key, and there may be very many of them.
  const isChild = !join.owning && rest.length === 0;
  const asked = all.flatMap(({ parent, items, links }) => {
    const free = new Map(
      links.flatMap((link) =>
        link.visible && link.target ? [[link.target.identity(), link]] : [],
      ),
    );
    const within = (isChild && parent?.key(join.fromColumns)) || [];
    return (free.size > 0 ? items : []).flatMap((item) =>
      (item.keyValues ? unicodeKeys(item.keyValues) : []).map((key) => ({
        item,
        free,
        key: [...within, ...key],
      })),
    );
  });
  const table = targetTableOf(relationQuery);
  const keyColumns = ownColumns([...(isChild ? join.toColumns : []), ...columns]);
  const query = { table, keyColumns, columns: table.primary };
  const { records, of } = await selectByKeys(
    session,
    query,
    asked.map(({ key }) => key),
  );
  asked.forEach(({ item, free }, index) => {
    for (const at of of[index]) {
      const row = new Row(table, {});
      assignRecord(row, table.primary, records[at]);
      const link = free.get(row.identity());
      if (!link || matches.has(item)) continue;
      matches.set(item, link);
      free.delete(row.identity());
    }
  });
  return matches;
}

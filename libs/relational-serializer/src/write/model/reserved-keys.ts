import { groupBy } from '../../values/objects.js';
import { bodyPathOf } from './column-paths.js';
import type { Draft } from './draft.js';
import type { WriteContext } from './write-context.js';

const LETTERS = new Intl.Collator('en', { sensitivity: 'base' });

/** Routers ignore case, and a database's collation may ignore accents and spaces at the end too. */
function isSpeltLike(key: string, word: string): boolean {
  return LETTERS.compare(key.trimEnd(), word) === 0;
}

/** Refuses a row that takes a route's word, such as `summary`, as its key. */
export function checkReservedKeys(
  { settings, issues }: WriteContext,
  drafts: readonly Draft[],
): void {
  for (const { entity, property, words } of settings.reservedKeys) {
    for (const [table, alike] of groupBy(drafts, (draft) => draft.table)) {
      const { dataSource } = table.schema;
      const isThatTable =
        dataSource.hasMetadata(entity) &&
        dataSource.getMetadata(entity).tablePath === table.metadata.tablePath;
      const column =
        isThatTable && (property === undefined ? table.primary[0] : table.column(property));
      if (!column) continue;
      for (const draft of alike) {
        const key = draft.get(column);
        if (
          typeof key !== 'string' ||
          key === draft.stored?.get(column) ||
          !words.some((word) => isSpeltLike(key, word))
        )
          continue;
        issues.add(
          bodyPathOf(draft, [column]) ?? draft.bodyPath,
          'invalid',
          `${JSON.stringify(key)} is the name of a route, so it cannot be a key`,
        );
      }
    }
  }
}

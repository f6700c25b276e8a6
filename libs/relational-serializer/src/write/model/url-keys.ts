import { constantDefaultOf } from '../../db/schema/column-default.js';
import type { UrlColumn } from '../../plan/model/settings.js';
import { groupBy } from '../../values/objects.js';
import { invalid, Problem } from '../../values/problem.js';
import { bodyPathOf } from './column-paths.js';
import type { Draft } from './draft.js';
import type { WriteContext } from './write-context.js';

const LETTERS = new Intl.Collator('en', { sensitivity: 'base' });

/** Why no URL could name a row by a key, if none could. */
function problemWithKey(key: string, { words }: UrlColumn, maxLength: number): Problem | undefined {
  // Clients resolve `.` and `..` before they send a URL, even if those are escaped.
  if (/^\.{0,2}$/.test(key)) return invalid(`a URL cannot name a row by ${JSON.stringify(key)}`);
  if (key.length > maxLength)
    return new Problem(
      'max_length',
      `expected at most ${maxLength} characters, as it is part of a URL`,
      [],
      { max: maxLength },
    );
  // Routers ignore case, and a database's collation may ignore accents and spaces at the end too.
  return words.some((word) => LETTERS.compare(key.trimEnd(), word) === 0)
    ? invalid(`${JSON.stringify(key)} is the name of a route, so it cannot be a key`)
    : undefined;
}

/**
 * Refuses a row that takes a key which a URL cannot name. Unless the rows are `final`, an empty key
 * passes, since a hook or a listener may yet fill it in.
 */
export function checkUrlKeys(
  { settings, issues }: WriteContext,
  drafts: readonly Draft[],
  final: boolean,
): void {
  if (settings.urlColumns.length === 0) return;
  for (const [table, alike] of groupBy(drafts, (draft) => draft.table)) {
    const { dataSource } = table.schema;
    for (const named of settings.urlColumns) {
      const { entity, property } = named;
      const isThatTable =
        dataSource.hasMetadata(entity) &&
        dataSource.getMetadata(entity).tablePath === table.metadata.tablePath;
      const column =
        isThatTable && (property === undefined ? table.primary[0] : table.column(property));
      if (!column) continue;
      for (const draft of alike) {
        const held = draft.get(column);
        const key = held === undefined && !draft.stored ? constantDefaultOf(column) : held;
        if (typeof key !== 'string' || key === draft.stored?.get(column) || (!key && !final))
          continue;
        const problem = problemWithKey(key, named, settings.maxParamLength());
        if (!problem) continue;
        const path = bodyPathOf(draft, [column]);
        if (!path || !issues.has(path)) issues.report(path ?? draft.bodyPath, problem);
      }
    }
  }
}

import type { Row } from '../../db/entities/row.js';
import { targetTableOf } from '../../plan/model/plan.js';
import { Problem } from '../../values/problem.js';
import type { Identity } from '../../values/value-type.js';
import { linkColumns } from '../links/stored-links.js';
import { Draft } from '../model/draft.js';
import { referenceContentOf, type Lookup } from './look-up.js';
import type { NewlyLinkedRow } from './reassign.js';

/** A row that a reference was found to mean. One that is not stored yet stands for its own key. */
export interface ChosenTarget extends NewlyLinkedRow {
  readonly key: Identity | Row;
}

/** Whether a key has a part of nothing but spaces, which is no name to create a row under. */
export function isBlank(key: readonly unknown[]): boolean {
  return key.some((part) => typeof part === 'string' && part.trim() === '');
}

/**
 * Picks what a reference means: the matches that are linked already, whatever `scope` says, or
 * else the only match that may be linked.
 */
export function chooseTarget(
  { field, reference, matches }: Lookup,
  linked: ReadonlySet<unknown>,
  secret: boolean,
): ChosenTarget[] | Problem {
  const { relationQuery, link } = referenceContentOf(field);
  const columns = linkColumns(relationQuery);
  const candidates: ChosenTarget[] = [];
  for (const { row, linkable } of matches) {
    const key = row instanceof Draft ? row : row.identity(columns);
    if (key !== undefined && (linkable || linked.has(key)))
      candidates.push({ key, row, bodyPath: reference.bodyPath });
  }
  if (candidates.length === 1) return candidates;
  const present = candidates.filter(({ key }) => linked.has(key));
  if (present.length > 0) return present;

  const { label } = targetTableOf(relationQuery);
  const key = reference.keys.at(-1);
  if (link.create && key && isBlank(key)) return new Problem('invalid', 'may not be blank');
  const parts = reference.lookup.map(
    ({ names }, at) => `${names.join('.')} ${JSON.stringify(key?.[at])}`,
  );
  const what = secret || link.resolve ? 'matches' : `has ${parts.join(' and ')}`;
  return candidates.length === 0
    ? new Problem('does_not_exist', `no ${label} ${what}`)
    : new Problem('ambiguous', `more than one ${label} ${what}`);
}

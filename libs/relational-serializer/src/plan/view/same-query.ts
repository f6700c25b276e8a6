import type { RelationQuery } from '../model/plan.js';

/** Whether two relation queries find the same rows in the same order. */
export function sameRelationQuery(a: RelationQuery, b: RelationQuery): boolean {
  if (a === b) return true;
  const same = <T>(x: readonly T[], y: readonly T[]): boolean =>
    x.length === y.length && x.every((item, index) => item === y[index]);
  const plain = ({ order, limit }: RelationQuery): boolean =>
    order.length === 0 && limit === undefined;
  return (
    same(a.joins, b.joins) &&
    a.scopes.every((scopes, join) => same(scopes, b.scopes[join])) &&
    a.filter === b.filter &&
    plain(a) &&
    plain(b)
  );
}

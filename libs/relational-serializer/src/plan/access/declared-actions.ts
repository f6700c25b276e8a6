import type { BoundDto, PlannedAction } from '../model/plan.js';

/** A DTO's declared action for a row of one kind. A variant may declare it again, but no `allow` is lost. */
export function declaredActionOf(
  base: BoundDto,
  ofKind: BoundDto,
  name: string,
): PlannedAction | undefined {
  const [general, own] = [base, ofKind].map((one) =>
    one.plan(['update']).declaredActions.get(name),
  );
  if (!own || !general?.allow || own.allow === general.allow) return own ?? general;
  return {
    ...own,
    needs: [...general.needs, ...own.needs],
    allow: async (context, row) =>
      (await general.allow!(context, row)) && (own.allow?.(context, row) ?? !own.allow),
  };
}

/** Conditions that must all hold. A TypeORM `where` can spell OR, but no AND on one property. */
export class AllWheres {
  constructor(readonly wheres: readonly unknown[]) {}
}

import type { Scope } from '../../decorators/context.js';
import type { BoundDto, Field } from './plan.js';

/** A toggle's relation, with the rules that its DTO and its entities have for it. */
export interface PlannedToggle {
  /** A field of references through a junction table or a join entity. It has the scopes of the join rows. */
  readonly field: Field;
  /** The targets that a key may name, and those of them that may be newly linked. */
  readonly visibleTargets: readonly Scope[];
  readonly linkableTargets: readonly Scope[];
  /** The DTO that the row's own DTO owns the join rows by, whose server values and hooks then apply. */
  readonly joinRowDto?: BoundDto;
}

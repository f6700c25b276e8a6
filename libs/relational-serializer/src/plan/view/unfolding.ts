import { mayBeShown } from '../access/field-access.js';
import {
  mayBeWritten,
  nestedDtoOf,
  variantDtosOf,
  type BoundDto,
  type Field,
} from '../model/plan.js';
import { isTooDeep } from './view.js';

/** The most levels within cycles that a description writes out one by one. */
const MAX_LEVELS = 50;

/**
 * Whether a DTO's cycles unfold into too many levels to describe each. Eight lists that each lead
 * back, with a `depth` of 1, unfold into over 100,000.
 */
export function unfoldsTooFar(root: BoundDto, action: string): boolean {
  let levels = 0;
  const acyclic = new Set<BoundDto>();
  const visit = (boundDto: BoundDto, parentFields: readonly Field[]): void => {
    const isInCycle = parentFields.some(({ depth }) => depth !== undefined);
    if (isInCycle ? ++levels > MAX_LEVELS : acyclic.has(boundDto)) return;
    if (!isInCycle) acyclic.add(boundDto);
    const plan = boundDto.plan([action]);
    for (const variant of variantDtosOf(plan)) visit(variant, parentFields);
    for (const field of plan.fields) {
      const { content } = field;
      const nested =
        content.kind === 'relation' && content.expanded ? undefined : nestedDtoOf(content);
      if (nested && !isTooDeep(field, parentFields) && (mayBeShown(field) || mayBeWritten(field)))
        visit(nested, [...parentFields, field]);
    }
  };
  visit(root, []);
  return levels > MAX_LEVELS;
}

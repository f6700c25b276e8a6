import type { SerializerContext } from '../../decorators/context.js';
import { hasLoadListeners } from '../../db/entities/subscribers.js';
import { Table } from '../../db/schema/table.js';
import { cached } from '../../values/objects.js';
import { mayBeShown, readAccess } from '../access/field-access.js';
import type { RuleResult } from '../model/access-rule.js';
import {
  isAlwaysShown,
  targetTableOf,
  variantDtosOf,
  type BoundDto,
  type Content,
  type Field,
} from '../model/plan.js';
import type { FieldSelection } from './field-selection.js';

/** Whether this request is shown a field, or whether a table has load listeners now. */
export type Question = Field | Table;

/** Answers the only questions on which a view may depend, besides its action and its selection. */
export type Ask = (question: Question) => RuleResult;

/** The answer to each question that a view depends on. */
export type Answers = ReadonlyMap<Question, RuleResult>;

/** Answers a question for one request. */
export function answer(question: Question, context: SerializerContext): RuleResult {
  return question instanceof Table ? hasLoadListeners(question) : readAccess(question, context);
}

/**
 * Asks all that any level of a view depends on, so that a level can be worked out later, with no
 * request at hand. It visits a DTO once, however many paths lead to it.
 */
export function askAll(
  top: Content,
  topTable: Table | undefined,
  action: string,
  ask: Ask,
  topSelection?: FieldSelection,
): Answers {
  const answers = new Map<Question, RuleResult>();
  const asked: Ask = (question) => cached(answers, question, () => ask(question));
  const seen = new Set<BoundDto>();
  const visitDto = (boundDto: BoundDto, selection?: FieldSelection): void => {
    if (!selection && seen.has(boundDto)) return;
    if (!selection) seen.add(boundDto);
    const plan = boundDto.plan([action]);
    const plans = [plan, ...variantDtosOf(plan).map((variant) => variant.plan(plan.actions))];
    for (const field of plans.flatMap(({ fields }) => fields)) {
      const isShown = mayBeShown(field) && (isAlwaysShown(field) || asked(field));
      if (isShown && (selection?.only?.has(field.name) ?? true))
        visit(field.content, selection?.below.get(field.name), selection?.expand.has(field.name));
    }
  };
  const visit = (content: Content, selection?: FieldSelection, expand = false): void => {
    if (content.kind === 'relation') {
      asked(targetTableOf(content.relationQuery));
      const opened = expand || (selection?.below.size ?? 0) > 0;
      visit((opened && content.expanded) || content.item, selection);
    } else if (content.kind === 'group' || content.kind === 'document') {
      if (content.boundDto.table) asked(content.boundDto.table);
      visitDto(content.boundDto, selection);
    }
  };
  if (topTable) asked(topTable);
  visit(top, topSelection);
  return answers;
}

import type { BoundDto } from '../../plan/model/plan.js';
import { BodyPath, withIssuesInBodyOrder } from '../../values/issues.js';
import type { AnyObject } from '../../values/objects.js';
import { plainReader } from './read-row.js';
import type { InputContext, Item, RowInput } from './row-input.js';
import { checkInput, type Pending, runValidateHooks } from './run-validators.js';
import { assertAnswered, withSchemaAnswers } from './schemas/async-schemas.js';

/** A body's objects: itself, or the items of a list. */
export function itemsOf(body: unknown, places?: readonly number[]): Item[] {
  const root = new BodyPath();
  if (!Array.isArray(body)) return [{ bodyPath: root, sent: body }];
  return Array.from(body, (sent: unknown, index) => ({
    bodyPath: root.at(places?.[index] ?? index),
    sent,
  }));
}

/** Gives the references in some objects their entities. Reading a body sends no statement, so the caller does. */
export type LookUp = (inputContext: InputContext, inputs: readonly RowInput[]) => Promise<void>;

/** Validates objects against a DTO that has no entity, and gives their values. */
export function validatePlain(
  inputContext: InputContext,
  boundDto: BoundDto,
  body: unknown,
  lookUp: LookUp,
): Promise<AnyObject[]> {
  return withSchemaAnswers(inputContext.issues, (issues) =>
    readAndCheck({ ...inputContext, issues }, boundDto, body, lookUp),
  );
}

async function readAndCheck(
  inputContext: InputContext,
  boundDto: BoundDto,
  body: unknown,
  lookUp: LookUp,
): Promise<AnyObject[]> {
  const items = itemsOf(body);
  const { issues, context } = inputContext;
  const read = plainReader(inputContext, boundDto, {
    complete: !context.partial,
    context,
    parentFields: [],
  });
  const inputs = items.flatMap(({ sent, bodyPath }) => read(sent, bodyPath) ?? []);
  assertAnswered(issues);
  await lookUp(inputContext, inputs);
  const pending: Pending = [];
  for (const input of inputs) checkInput(issues, input, pending);
  await Promise.all(pending);
  for (const input of inputs) {
    const values = input.subject.row;
    await runValidateHooks(issues, input, values, context, () => ({ values, previous: undefined }));
  }
  await withIssuesInBodyOrder(body, async () => issues.throwIfAny());
  return inputs.map(({ subject }) => subject.row);
}

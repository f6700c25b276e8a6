import type { Database } from '../../db/database.js';
import { targetTableOf } from '../../plan/model/plan.js';
import { type AnyObject, groupBy } from '../../values/objects.js';
import { Problem } from '../../values/problem.js';
import { RejectedStatement } from '../database-error-to-issue.js';
import { readReference } from '../input/read-relation.js';
import { applyValues } from '../input/read-row.js';
import { asJson } from '../input/read-value.js';
import { type InputContext, isSecret, type RowInput, withParts } from '../input/row-input.js';
import { WriteContext } from '../model/write-context.js';
import { chooseTarget } from './choose-target.js';
import { type Lookup, lookUpTargets, referenceContentOf } from './look-up.js';

/** Looks up the references in objects of plain data, and puts their entities in the place of the keys. */
export async function lookUpPlainReferences(
  inputContext: InputContext,
  inputs: readonly RowInput[],
): Promise<void> {
  const { issues, context } = inputContext;
  const tasks = inputs.flatMap(withParts).flatMap(({ entries, subject }) =>
    entries.flatMap((entry) => {
      const field = entry.field.reference;
      if (!field || !entry.relation) return [];
      const lookups = entry.relation.items.flatMap((item): Lookup[] => {
        const reference = readReference(inputContext, field, item);
        if (!(reference instanceof Problem)) return [{ field, reference, matches: [] }];
        issues.report(item.bodyPath, reference);
        return [];
      });
      return { entry, subject, lookups, content: referenceContentOf(field) };
    }),
  );
  for (const [schema, alike] of groupBy(
    tasks,
    ({ content }) => targetTableOf(content.relationQuery).schema,
  )) {
    const manager = context.manager?.connection === schema.dataSource ? context.manager : undefined;
    const session =
      inputContext.session?.schema === schema
        ? inputContext.session
        : (schema as Database).session(manager);
    const write = new WriteContext(inputContext, { kind: 'validate', set: [] }, session, issues);
    await lookUpTargets(
      write,
      alike.flatMap(({ lookups }) => lookups),
    ).catch((error: unknown) => {
      throw error instanceof RejectedStatement ? error.answer : error;
    });
  }
  for (const { entry, subject, lookups, content } of tasks) {
    const rows = new Map<unknown, AnyObject>();
    for (const lookup of lookups) {
      const chosen = chooseTarget(lookup, new Set(), isSecret(entry.field, subject.parentFields));
      if (chosen instanceof Problem) issues.report(lookup.reference.bodyPath, chosen);
      else rows.set(chosen[0].key, chosen[0].row.entity);
    }
    if (entry.relation!.bodyPath.hasIssues) continue;
    const entities = [...rows.values()];
    const [{ value: key }] = content.link.lookup;
    const keys = entities.map((entity) => asJson(key, key.read(entity)));
    [entry.value, entry.checked] = content.many ? [entities, keys] : [entities[0], keys[0]];
    applyValues([{ ...entry, changed: true }], subject.row);
  }
}

import type { RowChange, UploadOptions } from '../decorators/options.js';
import { checkInput, heed, runValidateHooks, type Pending } from '../input/check.js';
import { attachNeeds, completeNeeds } from '../load/needs.js';
import { RowSet } from '../orm/row-set.js';
import type { Plan } from '../plan/plan.js';
import { groupBy, writePath, type Bag } from '../values/objects.js';
import { UploadedFile } from '../values/uploaded-file.js';
import type { Draft } from './draft.js';
import type { Write } from './write.js';

/** A row's validated input, by entity property. */
export function valuesOf({ entries }: Draft): Bag {
  const values: Bag = {};
  for (const { field, value } of entries) {
    const { content, property } = field;
    let path: readonly string[] = [property];
    if (content.kind === 'value') path = content.path;
    else if (content.kind === 'document') path = content.value.path;
    else if (
      content.kind === 'relation' &&
      content.relations.length === 1 &&
      content.link?.kind !== 'inline'
    ) {
      path = content.relations[0].propertyPath.split('.');
    }
    if (value !== undefined) writePath(values, path, value);
  }
  return values;
}

function changeOf(draft: Draft): RowChange<Bag> {
  return { values: valuesOf(draft), previous: draft.stored?.entity };
}

/** The new and changed rows that have a DTO, by plan, owners first. */
function touchedRows(write: Write): Map<Plan, Draft[]> {
  const drafts = write.drafts.filter(({ input, touched }) => input && touched);
  return groupBy(drafts, ({ input }) => input!.plan);
}

/** Runs every rule that judges values: class-validator's, each field's, and then each row's. */
export async function validateRows(write: Write): Promise<void> {
  const { issues } = write;
  const pending: Pending = [];
  for (const { input } of write.drafts) if (input) checkInput(issues, input, pending);
  await Promise.all(pending);
  for (const [plan, drafts] of [...touchedRows(write)].reverse()) {
    await completeNeeds(
      write,
      plan.table!,
      drafts.map(({ entity }) => entity),
      plan.hookNeeds,
    );
    for (const draft of drafts) {
      if (!plan.hooks.validate && !draft.input!.parts) continue;
      await runValidateHooks(issues, draft.input!, draft.entity, write.contextFor(plan), () =>
        changeOf(draft),
      );
    }
  }
}

/** Hands files to their `store`, and notes how to undo each. */
export async function storeFiles(write: Write, undo: (() => unknown)[]): Promise<void> {
  for (const draft of write.drafts) {
    for (const entry of draft.entries) {
      const { content } = entry.field;
      if (content.kind !== 'value' || !(entry.value instanceof UploadedFile)) continue;
      const upload = content.upload as UploadOptions<unknown>;
      const context = write.contextFor(draft.input!.plan);
      const stored = await upload.store(entry.value, context);
      const { manager } = write.session.schema.dataSource;
      undo.push(() => upload.discard?.(stored, { ...context, manager }));
      writePath(draft.entity, content.path, (entry.value = stored));
    }
  }
}

/** Runs `beforeSave` on owners first, or `afterSave` on owned rows first. */
export async function runSaveHooks(write: Write, name: 'beforeSave' | 'afterSave'): Promise<void> {
  const groups = [...touchedRows(write)];
  for (const [plan, drafts] of name === 'afterSave' ? groups.reverse() : groups) {
    const hook = plan.hooks[name];
    if (!hook) continue;
    if (name === 'afterSave') {
      const saved = RowSet.of(
        plan.table,
        drafts.map(({ entity }) => entity),
      );
      await attachNeeds(write, plan.table!, saved, plan.hookNeeds);
    }
    for (const draft of drafts) {
      const call = async (): Promise<void> =>
        void (await hook(draft.entity, write.contextFor(plan), changeOf(draft)));
      await draft.exposedTo(() => heed(write.issues, draft.place, call));
      write.issues.throwIfAny();
    }
  }
}

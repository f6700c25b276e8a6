import type { RowChange } from '../../decorators/serializer-options.js';
import {
  checkInput,
  collectIssuesFrom,
  runValidateHooks,
  type Pending,
} from '../../input/run-validators.js';
import { attachNeeds, completeNeeds } from '../../load/needs.js';
import { RowSet } from '../../orm/entities/row-set.js';
import type { ValueContent } from '../../plan/model/plan.js';
import { writePath, type AnyObject } from '../../values/objects.js';
import type { UploadedFile } from '../../values/uploaded-file.js';
import type { Draft } from '../model/draft.js';
import type { WriteContext } from '../model/write-context.js';

/** A row's validated input, by entity property. */
export function valuesOf({ entries }: Draft): AnyObject {
  const values: AnyObject = {};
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

function entitiesOf(drafts: readonly Draft[]): AnyObject[] {
  return drafts.map(({ entity }) => entity);
}

function changeOf(draft: Draft): RowChange<AnyObject> {
  return { values: valuesOf(draft), previous: draft.stored?.entity };
}

/** Runs every rule that judges values: class-validator's, each field's, and then each row's. */
export async function validateRows(write: WriteContext): Promise<void> {
  const { issues, levels } = write;
  const pending: Pending = [];
  for (const { drafts } of levels)
    drafts.forEach(({ input }) => checkInput(issues, input!, pending));
  await Promise.all(pending);
  for (const { plan, drafts } of levels.toReversed()) {
    const judged = drafts.filter(
      ({ hasChanges, input }) => hasChanges && (plan.hooks.validate || input!.parts),
    );
    if (plan.hookNeeds.length > 0)
      await completeNeeds(write, plan.table!, entitiesOf(drafts), plan.hookNeeds);
    for (const draft of judged) {
      await runValidateHooks(issues, draft.input!, draft.entity, write.contextFor(plan), () =>
        changeOf(draft),
      );
    }
  }
}

/** Hands files to their `store`, and has each discarded if the write is ever rolled back. */
export async function storeFiles(write: WriteContext): Promise<void> {
  const { manager } = write.session.schema.dataSource;
  for (const { draft, entry } of write.uploads) {
    const { upload, path } = entry.field.content as Required<ValueContent>;
    const context = write.contextFor(draft.input!.plan);
    const stored = await upload.store(entry.value as UploadedFile, context);
    write.session.transaction!.onOutcome({
      onRollback: () => upload.discard?.(stored, { ...context, manager }),
    });
    writePath(draft.entity, path, (entry.value = stored));
  }
}

/** Runs `beforeSave` on owners first, or `afterSave` on owned rows first. */
export async function runSaveHooks(
  write: WriteContext,
  name: 'beforeSave' | 'afterSave',
): Promise<void> {
  for (const level of name === 'afterSave' ? write.levels.toReversed() : write.levels) {
    const { plan } = level;
    const hook = plan.hooks[name];
    if (!hook) continue;
    const drafts = level.drafts.filter(({ hasChanges }) => hasChanges);
    if (name === 'afterSave') {
      await attachNeeds(
        write,
        plan.table!,
        RowSet.of(plan.table, entitiesOf(drafts)),
        plan.hookNeeds,
      );
    }
    for (const draft of drafts) {
      const call = async (): Promise<void> =>
        void (await hook(draft.entity, write.contextFor(plan), changeOf(draft)));
      await draft.runUserCode(() => collectIssuesFrom(write.issues, draft.bodyPath, call));
      write.issues.throwIfAny();
    }
  }
}

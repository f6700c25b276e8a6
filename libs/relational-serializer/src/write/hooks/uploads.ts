import { randomUUID } from 'node:crypto';
import type { FieldValue } from '../input/row-input.js';
import { withContext } from '../../plan/model/context.js';
import type { ValueContent } from '../../plan/model/plan.js';
import { sameValue, writePath } from '../../values/objects.js';
import { UploadedFile } from '../../values/uploaded-file.js';
import type { Changes } from '../model/changes.js';
import type { WriteContext } from '../model/write-context.js';
/** An `@Upload` field, which stands for a whole column or a key in one. */
export type UploadContent = Required<ValueContent>;

const holdsFile = ({ value }: FieldValue): boolean => value instanceof UploadedFile;

/** Hands files to their `store`, and has each discarded if the write is ever rolled back. */
export async function storeUploads(write: WriteContext, { groups }: Changes): Promise<void> {
  const { schema, transaction } = write.session;
  const { manager } = schema.dataSource;
  for (const { plan, drafts } of groups) {
    const context = write.contextFor(plan);
    for (const { entity, entries } of drafts.filter((draft) => draft.entries.some(holdsFile))) {
      for (const entry of entries) {
        if (!(entry.value instanceof UploadedFile)) continue;
        const content = entry.field.content as UploadContent;
        const { upload, path } = content;
        const stored = context.dryRun
          ? standInFor(content)
          : await upload.store(entry.value, context);
        // The row still needs a file that `store` has put under the name that it had.
        if (!context.dryRun && !sameValue(stored, content.read(entity))) {
          transaction!.onOutcome({
            onRollback: () => upload.discard?.(stored, withContext(context, { manager })),
          });
        }
        writePath(entity, path, (entry.value = stored));
      }
    }
  }
}

/** A value that the column takes, in place of the one that `store` would give. */
function standInFor({ type }: ValueContent): unknown {
  if (type.kind === 'text') return randomUUID().slice(0, type.maxLength);
  if (type.kind === 'uuid') return randomUUID();
  if (type.kind === 'binary') return Buffer.alloc(0);
  if (type.kind === 'list') return [];
  return type.kind === 'json' ? {} : 0;
}

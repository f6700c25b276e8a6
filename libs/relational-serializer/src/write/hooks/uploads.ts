import type { FieldValue } from '../../input/row-input.js';
import { withContext } from '../../plan/model/call.js';
import type { ValueContent } from '../../plan/model/plan.js';
import { writePath } from '../../values/objects.js';
import { UploadedFile } from '../../values/uploaded-file.js';
import type { Changes } from '../model/changes.js';
import type { WriteContext } from '../model/write-context.js';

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
        const { upload, path } = entry.field.content as Required<ValueContent>;
        const stored = await upload.store(entry.value, context);
        transaction!.onOutcome({
          onRollback: () => upload.discard?.(stored, withContext(context, { manager })),
        });
        writePath(entity, path, (entry.value = stored));
      }
    }
  }
}

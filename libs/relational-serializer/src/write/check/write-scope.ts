import { forbidden } from '../../errors.js';
import { scopesToCondition } from '../../load/scope-to-sql.js';
import { ROOT_ALIAS, TRUE } from '../../orm/sql/fragment.js';
import { ownColumns } from '../../orm/statements/keyed-query.js';
import { passes, selectByKeys } from '../../orm/statements/select.js';
import { groupBy } from '../../values/objects.js';
import type { Changes } from '../model/changes.js';
import { byVariant } from '../model/variants.js';
import type { WriteContext } from '../model/write-context.js';

/** Under `strict`, refuses a write that has left a row outside its DTO's `writeScope` or `scope`. */
export async function assertInWriteScope(write: WriteContext, { drafts }: Changes): Promise<void> {
  if (!write.settings.strict) return;
  const written = drafts.filter(
    ({ serializers, isWritten }) => serializers && !serializers.isImplied && isWritten,
  );
  const byDto = [...groupBy(written, (draft) => draft.serializers!)].flatMap(([{ dtos }, alike]) =>
    dtos.flatMap((dto) => [
      ...byVariant(
        dto,
        alike.map((row) => ({ row })),
      ),
    ]),
  );
  for (const [boundDto, rows] of byDto) {
    const { writeScope, scope } = boundDto.plan(['update']).hooks;
    const scopes = [writeScope ?? scope];
    const group = rows.map(({ row }) => row);
    const [{ table }] = group;
    const inScope = await scopesToCondition(table, scopes, write.context);
    if (inScope(ROOT_ALIAS) === TRUE) continue;
    const query = { table, keyColumns: ownColumns(table.primary), columns: [], flags: { inScope } };
    const { records, of } = await selectByKeys(
      write.session,
      query,
      group.map((draft) => draft.key()),
    );
    const outside = group.find((_, index) =>
      of[index].some((at) => !passes(records[at], 'inScope')),
    );
    if (outside)
      throw forbidden(
        outside.bodyPath.segments,
        `this user may not save a ${table.label} with these values`,
        table.label,
      );
  }
}

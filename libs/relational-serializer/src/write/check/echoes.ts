import { fromForm } from '../input/form-values.js';
import { isKnownToClient } from '../input/rejected-fields.js';
import { withParts } from '../input/row-input.js';
import { load } from '../../read/load.js';
import type { Row } from '../../db/entities/row.js';
import type { Column } from '../../db/schema/column.js';
import { mayBeShown } from '../../plan/access/field-access.js';
import { withContext } from '../../plan/model/context.js';
import { columnsOf } from '../../plan/model/owned-key.js';
import { type Field, nestedDtoOf, type RelationContent } from '../../plan/model/plan.js';
import { itemViewOf } from '../../plan/view/view.js';
import { render } from '../../read/render.js';
import {
  canonicalJson,
  groupBy,
  isNil,
  isObject,
  listOf,
  own,
  sameValue,
} from '../../values/objects.js';
import type { DraftGroup } from '../model/changes.js';
import type { Draft } from '../model/draft.js';
import type { WriteContext } from '../model/write-context.js';

/** Refuses a value for a relation that cannot be written, unless it is what the field shows. */
export async function checkEchoes(
  write: WriteContext,
  groups: readonly DraftGroup[],
): Promise<void> {
  const all = groups.flatMap(({ drafts }) =>
    drafts.flatMap((draft) =>
      (draft.input!.echoes ?? draft.input!.parts)
        ? withParts(draft.input!).flatMap(({ echoes = [], subject }) =>
            echoes.map((echo) => ({ ...echo, draft, subject })),
          )
        : [],
    ),
  );
  for (const [field, alike] of groupBy(all, (echo) => echo.field)) {
    const content = field.content as RelationContent;
    const stored = alike.filter(
      ({ draft, subject }) => draft.stored && isKnownToClient(field, subject),
    );
    const shown = await shownOf(
      write,
      field,
      alike[0].subject.parentFields,
      stored.map(({ draft }) => draft.stored!),
    );
    const shownFor = new Map(stored.map((echo, at) => [echo, shown[at]]));
    const keyOf = keyReader(content);
    const keysOf = (json: unknown): string[] =>
      (content.many ? listOf(json ?? []) : [json]).map(keyOf);
    for (const echo of alike) {
      const { draft, bodyPath, refusal } = echo;
      const sent = fromForm(
        write,
        echo.sent,
        content.many ? 'list' : content.item.kind === 'value' ? content.item.type.kind : 'object',
        bodyPath,
      );
      const isDelta = content.many && isObject(sent);
      const isEcho = isDelta
        ? Object.values(sent).every((items) => sameValue(items, []))
        : isWrittenOtherwise(draft, content) ||
          ((!draft.stored || shownFor.has(echo)) &&
            sameValue(keysOf(sent), keysOf(shownFor.get(echo))));
      if (!isEcho) write.issues.report(bodyPath, refusal);
    }
  }
}

async function shownOf(
  write: WriteContext,
  field: Field,
  parentFields: readonly Field[],
  rows: readonly Row[],
): Promise<unknown[]> {
  if (rows.length === 0) return [];
  const operation = { ...write, context: withContext(write.context, { action: 'retrieve' }) };
  const view = itemViewOf(field.content, rows[0].table, operation.context, [
    ...parentFields,
    field,
  ]);
  const { loaded } = await load(
    operation,
    view,
    rows.map(({ entity }) => entity),
  );
  return render(operation, loaded, rows.length);
}

/** Whether the write changes the same relation in another way, which the field then only follows. */
function isWrittenOtherwise(
  draft: Draft,
  {
    relations,
    relationQuery: {
      joins: [join],
    },
  }: RelationContent,
): boolean {
  const isSet = (column: Column): boolean =>
    draft.isPendingForeignKey(column) ||
    (draft.stored ? draft.changes(column) : !isNil(draft.get(column)));
  return (
    (join.owning && join.fromColumns.some(isSet)) ||
    draft.entries.some(
      ({ changed, field: { content } }) =>
        changed && content.kind === 'relation' && content.relations[0] === relations[0],
    )
  );
}

/** Builds a function that says which row an item names. As in a reference, an object's other keys do not count. */
function keyReader(content: RelationContent): (item: unknown) => string {
  const fields = nestedDtoOf(content)?.plan(['retrieve']).fields ?? [];
  const names = fields.flatMap((field) =>
    mayBeShown(field) && columnsOf(field).some(({ metadata }) => metadata.isPrimary)
      ? field.name
      : [],
  );
  const textOf = (json: unknown): string =>
    typeof json === 'object' && json !== null ? canonicalJson(json) : String(json ?? '');
  return (item) =>
    isObject(item) && names.length > 0
      ? names.map((name) => textOf(own(item, name))).join('\0')
      : textOf(item);
}

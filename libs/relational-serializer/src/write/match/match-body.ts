import { Row } from '../../db/entities/row.js';
import { hasListeners } from '../../db/entities/subscribers.js';
import { writeNeedsOf } from '../../plan/access/writable-on.js';
import { rowActions, STANDARD_ACTIONS } from '../../plan/model/actions.js';
import type { BoundDto, Field, Plan } from '../../plan/model/plan.js';
import { attachNeeds } from '../../read/needs.js';
import { BodyPath } from '../../values/issues.js';
import { addTo, flatMap, groupBy } from '../../values/objects.js';
import { isObjectBody, notAnObject } from '../input/read-row.js';
import { isServerToOne } from '../input/row-input.js';
import { itemsOf } from '../input/validate-plain.js';
import { type FieldTask, type MatchedBody, noRowChanges } from '../model/changes.js';
import { Draft } from '../model/draft.js';
import type { WriteContext } from '../model/write-context.js';
import type { ServerValues } from '../model/write-request.js';
import type { Child } from './child.js';
import { matchFlattenedFields } from './flattened-fields.js';
import { findOwnedRows } from './owned-rows.js';
import { type BodyLevel, readGroup } from './read-group.js';
import { kindOf } from './row-kind.js';

/** The rows at the top of a write's body, each with its stored row if it has one. */
export function rootsOfBody(write: WriteContext, stored: readonly Row[] | undefined): Child[] {
  const { body, target, places } = write.request;
  const isOneForAll = stored && !target!.rows;
  const items = isOneForAll
    ? stored.map(() => ({ bodyPath: new BodyPath(), sent: body }))
    : itemsOf(body, places);
  return flatMap(items, ({ bodyPath, sent }, index): Child[] => {
    if (isObjectBody(sent)) return [{ bodyPath, body: sent, stored: stored?.[index] }];
    write.issues.report(bodyPath, notAnObject(sent));
    return [];
  });
}

/** Reads rows into drafts, and matches their owned items with the stored rows. */
export async function matchRows(
  write: WriteContext,
  children: readonly Child[],
  set: ServerValues,
): Promise<MatchedBody & { roots: Draft[] }> {
  const {
    boundDto,
    request: { target },
  } = write;
  const matched: MatchedBody = { groups: [], references: [], ...noRowChanges() };
  const roots = await matchLevel(write, matched, boundDto, children, {
    parentFields: [],
    setByServer: [],
    set,
    frozenWatch: target?.frozenWatch,
  });
  for (const root of roots) root.isReadAgain = true;
  // Many rows with no response are read again only if the database has triggers.
  if (
    (roots.length === 1 || write.request.response) &&
    !write.changeLog &&
    !hasListeners(boundDto.table!)
  )
    for (const root of roots) root.isUnseen = true;
  // A custom action runs the hooks, whatever the body holds.
  if (!STANDARD_ACTIONS.includes(write.context.action))
    for (const root of roots) root.markChanged();
  return { roots, ...matched };
}

/**
 * Reads all rows of one level into drafts, and then the levels below. Each step runs for the
 * whole level at once, so statements grow with the number of relations and not of rows.
 */
async function matchLevel(
  write: WriteContext,
  matched: MatchedBody,
  boundDto: BoundDto,
  children: readonly Child[],
  level: BodyLevel,
): Promise<Draft[]> {
  const table = boundDto.table!;
  const kinds =
    table.discriminator && children.map((child) => kindOf(write, boundDto, child, level.set));
  const dtoAt = (index: number): BoundDto | undefined =>
    kinds ? kinds[index]?.boundDto : boundDto;
  const byDto = groupBy(
    children.map((_, index) => index),
    dtoAt,
  );
  byDto.delete(undefined);
  const planFor = (dto: BoundDto, isNew: boolean): Plan =>
    dto.plan(rowActions(write.context.action, isNew));
  for (const [dto, indexes] of byDto) {
    const stored = indexes
      .map((index) => children[index].stored)
      .filter((row) => row !== undefined);
    const needs = stored.length > 0 ? writeNeedsOf(planFor(dto!, false)) : [];
    if (needs.length > 0) await attachNeeds(write, table, Row.setOf(table, stored), needs);
  }
  write.countNewRows(table, children.filter(({ stored }) => !stored).length);
  const serializers = { dtos: [boundDto], isImplied: false };
  const drafts = children.map(({ bodyPath, stored: row, attachToOwner }, index) => {
    const draft = new Draft(table, bodyPath, row, kinds?.[index]?.metadata);
    if (attachToOwner) attachToOwner(draft);
    else draft.serializers = serializers;
    matched.drafts.push(draft);
    return draft;
  });
  for (const [dto, indexes] of byDto) {
    for (const isNew of [false, true]) {
      const alike = indexes.filter((index) => !children[index].stored === isNew);
      if (alike.length === 0) continue;
      const group = { plan: planFor(dto!, isNew), drafts: alike.map((index) => drafts[index]) };
      matched.groups.push(group);
      await readGroup(
        write,
        matched,
        dto!,
        group,
        alike.map((index) => children[index]),
        level,
      );
    }
  }

  const { owned, inline } = sortEntries(matched, drafts);
  if (inline.length > 0) await matchFlattenedFields(write, matched, inline);
  if (owned.size === 0) return drafts;
  const found = await write.session.each([...owned], async ([field, tasks]) => ({
    tasks,
    field,
    match: await findOwnedRows(write, field, tasks),
  }));
  for (const { field, tasks, match } of found) {
    const parentFields = [...tasks[0].draft.input!.subject.parentFields, field];
    await match(matched, (nested, rows, setByServer) =>
      matchLevel(write, matched, nested, rows, {
        parentFields,
        setByServer,
        frozenWatch: level.frozenWatch,
      }),
    );
  }
  return drafts;
}

/** Sorts the relation fields of drafts by how they are written. */
function sortEntries(
  matched: MatchedBody,
  drafts: readonly Draft[],
): { owned: Map<Field, FieldTask[]>; inline: FieldTask[] } {
  const owned = new Map<Field, FieldTask[]>();
  const inline: FieldTask[] = [];
  drafts.forEach((draft) => {
    for (const entry of draft.entries) {
      const { content } = entry.field;
      const kind = content.kind === 'relation' ? content.link?.kind : undefined;
      if (kind === 'inline') inline.push({ draft, entry });
      else if (kind === 'owned') addTo(owned, entry.field, { draft, entry });
      else if (kind === 'reference' && !isServerToOne(entry))
        matched.references.push({ draft, entry });
      else if (!kind && entry.changed && !entry.fromServer) draft.markChanged();
    }
  });
  return { owned, inline };
}

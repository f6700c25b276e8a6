import type { Row } from '../../db/entities/row.js';
import { isRelatedEntity } from '../../db/schema/column.js';
import { type Join, sameJoin } from '../../db/schema/table.js';
import { allOf, type Condition, isFindable } from '../../db/sql/conditions.js';
import { storedForms } from '../../db/sql/stored-values.js';
import { ownColumns } from '../../db/statements/keyed-query.js';
import { passes } from '../../db/statements/select.js';
import type { Scope, SerializerContext } from '../../decorators/context.js';
import { actionForbidden } from '../../errors.js';
import { withPolicyScope } from '../../plan/access/policy.js';
import type { PlannedToggle } from '../../plan/compile/toggle.js';
import { type Plan, targetTableOf } from '../../plan/model/plan.js';
import { scopesToCondition } from '../../read/scope-to-sql.js';
import type { Awaitable } from '../../values/awaitable.js';
import { BodyPath } from '../../values/issues.js';
import { isNil } from '../../values/objects.js';
import { asJson } from '../input/read-value.js';
import type { FieldValue } from '../input/row-input.js';
import { diff } from '../links/diff.js';
import { LinkEditor } from '../links/link-editor.js';
import { fetchStoredLinks, linkColumns } from '../links/stored-links.js';
import { rowsByKeys } from '../links/stored-rows.js';
import { type Changes, noRowChanges, type PlannedWrite } from '../model/changes.js';
import { Draft } from '../model/draft.js';
import type { WriteContext } from '../model/write-context.js';
import { type Match, referenceContentOf } from '../references/look-up.js';
import { resolveReferences } from '../references/resolve-references.js';
import { completeNewRows } from '../references/rows-without-body.js';
import { planOmittedRows } from '../removals/omitted-rows.js';

/** One link to make or break. */
export interface Toggle extends PlannedToggle {
  /** Gives the row at the far end of the link, or its key. */
  readonly linkedTo: (context: SerializerContext) => unknown;
  readonly on: boolean;
}

/**
 * Plans the making or breaking of one link of a row. Only the join row is written, so the row's own
 * `allow` and hooks are not asked, whereas all the rules of the join row are. The row's lock makes its
 * toggles take turns, so a join table needs no unique index.
 */
export async function planToggleLink(
  write: WriteContext,
  row: Row,
  toggle: Toggle,
): Promise<PlannedWrite> {
  const changes = await planToggledLink(write, toggle, row);
  const way = {
    plan: write.boundDto.plan(['update']),
    field: toggle.field,
    row,
    changesLinks: true,
  };
  write.parents.know([row]);
  const root = new Draft(row.table, new BodyPath(), row);
  // A trigger or a hook of the join row may keep a count on this one.
  root.hasChanges = changes.drafts.length + changes.removals.length > 0;
  return { roots: [root], changes: { ...changes, toggle: way } };
}

/** Plans the change, if there is one. Only the links to the target are read, however many there are. */
async function planToggledLink(write: WriteContext, toggle: Toggle, row: Row): Promise<Changes> {
  const { field, on, joinRowDto: boundDto } = toggle;
  const { relationQuery, link } = referenceContentOf(field);
  const target = await findTarget(write, toggle);
  if (!target) throw actionForbidden(write.context.action);
  const columns = linkColumns(relationQuery);
  const among = { columns, keys: [[target.row.key(columns)]] };
  const [stored] = await fetchStoredLinks(write, relationQuery, [row], { among, link });
  const current = stored.filter(({ deleted }) => !deleted);

  const bodyPath = new BodyPath();
  const key = current[0]?.key ?? target.row.identity(columns)!;
  const difference = diff(current, {
    replaces: false,
    items: on ? [{ key, bodyPath }] : [],
    removed: on ? [] : current.map((one) => one.key),
  });
  const relation = { bodyPath, replaces: false, items: [], removed: [] };
  const entry = { field, parentPath: bodyPath, value: undefined, changed: false, relation };
  const parent = new Draft(row.table, bodyPath, row);
  const links = noRowChanges();
  const editor = new LinkEditor(write, links, field, link);
  editor.unlinkDropped({ draft: parent, entry }, difference);
  if (difference.added.length > 0) {
    if (!target.linkable) throw actionForbidden(write.context.action);
    editor.attach(parent, target.row, bodyPath, stored[0]);
  }

  const [near, far] = relationQuery.joins;
  const given = [...near.toColumns, ...far.fromColumns];
  for (const draft of links.drafts) draft.markChanged();
  const joinRows = links.drafts.map((draft) => ({ draft, boundDto, key: [], given }));
  const groups = await completeNewRows(write, joinRows, resolveReferences);
  for (const { plan, drafts } of groups)
    drafts[0].input!.entries.push(...targetEntries(plan, far, target.row, bodyPath));
  return planOmittedRows(write, { ...noRowChanges(), groups, references: [] }, links);
}

/** The target as input to the join DTO's own field for it, so that the rules of that field run. */
function targetEntries(
  { fields }: Plan,
  far: Join,
  { entity }: Row,
  parentPath: BodyPath,
): FieldValue[] {
  return fields.flatMap((field) => {
    const { content } = field;
    if (
      content.kind !== 'relation' ||
      content.link?.kind !== 'reference' ||
      !sameJoin(content.relationQuery.joins[0], far)
    )
      return [];
    const [{ value: key }] = content.link.lookup;
    return {
      field,
      parentPath,
      value: entity,
      changed: true,
      checked: asJson(key, key.read(entity)),
    };
  });
}

/** An entity is the server's own choice, so only its policy applies. A key may be the client's, so all scopes do. */
async function findTarget(write: WriteContext, toggle: Toggle): Promise<Match | undefined> {
  const table = targetTableOf(referenceContentOf(toggle.field).relationQuery);
  const named = await toggle.linkedTo(write.context);
  const key = table.primary.map((column) => (isRelatedEntity(named) ? column.read(named) : named));
  if (named === false || key.some(isNil)) return undefined;
  // A key that its column cannot hold names no row.
  const isStorable = table.primary.every((column, at) => storedForms(column, key[at]).length > 0);
  if (!isStorable) return undefined;
  const inScopes = (scopes: readonly Scope[]): Awaitable<Condition> =>
    scopesToCondition(
      table,
      table.isEntity(named) ? withPolicyScope(table, []) : scopes,
      write.context,
    );
  const query = {
    table,
    keyColumns: ownColumns(table.primary),
    conditions: [allOf([isFindable(table), await inScopes(toggle.visibleTargets)])],
    flags: { linkable: await inScopes(toggle.linkableTargets) },
  };
  const [[row]] = await rowsByKeys(write.session, query, [key]);
  return row && { row, linkable: passes(row.record!, 'linkable') };
}

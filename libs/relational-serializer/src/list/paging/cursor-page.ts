import { validationError } from '../../errors.js';
import { countRows } from '../../load/find.js';
import { scopesToCondition } from '../../load/scope-to-sql.js';
import { RowSet } from '../../orm/entities/row-set.js';
import type { Column } from '../../orm/schema/column.js';
import { allOf, isFindable, type Condition } from '../../orm/sql/conditions.js';
import { joinSql, raw, ROOT_ALIAS, sql, whereClause } from '../../orm/sql/fragment.js';
import { entityOrder, orderClause } from '../../orm/sql/order-by.js';
import { withSharedParameters } from '../../orm/sql/raw-operator.js';
import { selectList } from '../../orm/statements/select.js';
import { decide } from '../../plan/model/access-rule.js';
import { showsStoredValue } from '../field-path.js';
import type { OpenCall } from '../../plan/model/call.js';
import type { AnyObject } from '../../values/objects.js';
import type { ListRequest } from '../list-request.js';
import type { Ordering } from '../ordering.js';
import { FoundPage } from '../page.js';
import { openCursor, sealCursor, type Cursor } from './cursor-token.js';
import { isPast, sortKeysOf, type SortKey } from './sort-key.js';

/** Gives the key for cursors or tags. One that guards hidden values is never a public one. */
export interface KeySource {
  keyFor(purpose: string, guardsHiddenValues: boolean): Buffer;
}

/** The page that a cursor asks for. */
export interface CursorQuery {
  readonly where: Condition;
  readonly ordering: Ordering;
  readonly limit: number;
  /** The cursor as the client sent it. The first page has none. */
  readonly token?: string;
  readonly sendsCount: boolean;
  readonly secret: KeySource;
  /** The URL of the page at another cursor. */
  readonly urlOf: (token: string) => string;
}

/** Finds the page after or before a cursor, by its values rather than by skipping rows. */
export async function findCursorPage(request: ListRequest, query: CursorQuery): Promise<FoundPage> {
  const { call } = request;
  const { ordering, limit, token } = query;
  const plan = call.boundDto.plan([call.context.action]);
  const table = plan.table!;
  const keys = sortKeysOf(table, ordering.terms.length > 0 ? ordering.terms : entityOrder(table));
  const isVisible =
    ordering.isVisible &&
    keys.every(({ term }) => term.joins.length > 0 || showsAsStored(request, term.column!));
  const key = query.secret.keyFor('cursor', !isVisible);
  const orderingName = JSON.stringify([table.label, ordering.keys]);
  const cursor = token === undefined ? undefined : openCursor(token, orderingName, key);
  if (token !== undefined && cursor?.values.length !== keys.length) {
    const message = 'is not a cursor of this list in this order';
    throw validationError([request.paging.params.cursor], 'invalid', message);
  }

  const isBackward = cursor?.isBackward ?? false;
  const walked = isBackward ? keys.map((one) => one.reversed()) : keys;
  const where = allOf([
    isFindable(table),
    query.where,
    await scopesToCondition(table, [plan.hooks.scope], call.context),
    ...(cursor ? [isPast(walked, cursor)] : []),
  ]);
  // One row too many says whether the list goes on.
  const found = await selectWithKeys(call, walked, where, limit + 1);
  const records = isBackward ? found.slice(0, limit).reverse() : found.slice(0, limit);
  const { entities } = await RowSet.hydrated(call.session!, table, table.selected, records);
  const count = query.sendsCount ? await countRows(call, plan, query.where) : NaN;

  const linkFrom = (record: AnyObject | undefined, backward: boolean): string => {
    // A page whose rows have all gone leads back from the place that it was asked for.
    const place: Omit<Cursor, 'isBackward'> = record
      ? { values: keys.map((one) => one.read(record)), isInclusive: false }
      : { values: cursor!.values, isInclusive: !cursor!.isInclusive };
    return query.urlOf(sealCursor({ ...place, isBackward: backward }, orderingName, key));
  };
  const page = new FoundPage(count, [...entities!]);
  const goesOn = found.length > limit;
  if (isBackward || goesOn) page.next = linkFrom(records.at(-1), false);
  if (isBackward ? goesOn : cursor) page.previous = linkFrom(records[0], true);
  return page;
}

/** Selects rows together with their sort values, so that no write can come between the two. */
function selectWithKeys(
  { boundDto, session }: OpenCall,
  keys: readonly SortKey[],
  where: Condition,
  limit: number,
): Promise<AnyObject[]> {
  const table = boundDto.table!;
  const items = joinSql([
    selectList(table, table.selected, ROOT_ALIAS),
    ...keys.flatMap((key) => key.selected(ROOT_ALIAS)),
  ]);
  const source = sql`${raw(`${table.name} ${ROOT_ALIAS}`)}${whereClause([where(ROOT_ALIAS)])}`;
  const order = orderClause(
    table,
    keys.map(({ term }) => term),
    ROOT_ALIAS,
  );
  const page = table.schema.dialect.page(limit, 0);
  return session!.select(withSharedParameters(sql`SELECT ${items} FROM ${source}${order}${page}`));
}

/** Whether some field shows this user a column of every listed row, and does not mask it. */
function showsAsStored(request: ListRequest, column: Column): boolean {
  const { boundDto, context } = request.call;
  return boundDto
    .plan([context.action])
    .fields.some(
      (field) =>
        field.content.kind === 'value' &&
        field.content.storage === 'column' &&
        field.content.column === column &&
        showsStoredValue(field) &&
        decide(field.hidden, context) === false,
    );
}

import type { Scope, SerializerContext } from '../../../decorators/context.js';
import { SerializerConfigError } from '../../../errors.js';
import { narrowerFor } from '../../scope-to-sql.js';
import type { Column } from '../../../db/schema/column.js';
import {
  plansOfEveryKind,
  readAccess,
  showsStoredValue,
} from '../../../plan/access/field-access.js';
import { asWhere } from '../../../plan/access/scopes.js';
import { withContext } from '../../../plan/model/context.js';
import type { BoundDto, Field, Plan, RelationQuery } from '../../../plan/model/plan.js';
import type { Operation } from '../../../plan/operation.js';
import { sameRelationQuery } from '../../../plan/view/same-query.js';
import { memoField } from '../../../values/memo.js';
import { cached } from '../../../values/objects.js';
import { planQueryPath, type QueryPath, type QueryUse } from './field-path.js';

const ofEveryKind = memoField<Map<string, QueryPath | null>>();

/**
 * A path through a DTO's fields, if this user is shown it on every row. Otherwise a filter, a search
 * or an ordering would reveal it.
 */
export function visiblePath(
  { boundDto, context }: Operation,
  name: string,
  use: QueryUse,
): QueryPath | undefined {
  for (const under of readingContexts(context)) {
    const path = cached(
      ofEveryKind(boundDto, () => new Map<string, QueryPath | null>()),
      `${use} ${under.action} ${name}`,
      () => planForEveryKind(boundDto, under.action, name, use),
    );
    if (path && !isMasked(path) && path.fields.every((field) => readAccess(field, under) === true))
      return under === context ? path : { ...path, isOnlyRetrieved: true };
  }
  return undefined;
}

/** A path as a statement may follow it. One that lists leave out has a value only within the scopes of a `retrieve`. */
export async function withinRetrieve(
  { boundDto, context }: Operation,
  path: QueryPath,
): Promise<QueryPath> {
  if (!path.isOnlyRetrieved) return path;
  const asRetrieve = (query: RelationQuery): RelationQuery => ({
    ...query,
    scopes: query.scopes.map((scopes) => [
      ...scopes,
      ...scopes.map(
        (scope): Scope =>
          (asked) =>
            scope(withContext(asked, { action: 'retrieve' })),
      ),
    ]),
  });
  const table = boundDto.table!;
  const narrower = await narrowerFor(
    'retrieve',
    table,
    [boundDto.plan(['retrieve']).hooks.scope],
    context,
  );
  // A join of the row to itself finds nothing outside that scope, as a relation does for a hidden target.
  const key = table.primary.length > 0 ? table.primary : table.columns;
  const itself = {
    from: table,
    to: table,
    fromColumns: key,
    toColumns: key,
    owning: true,
    many: false,
    withDeleted: true,
  };
  const gate = narrower
    ? [{ joins: [itself], scopes: [[() => asWhere(table, narrower)]], order: [] }]
    : [];
  const { relationQueries, end } = path;
  return {
    ...path,
    relationQueries: [...gate, ...relationQueries.map(asRetrieve)],
    end: end.kind === 'aggregate' ? { ...end, relationQuery: asRetrieve(end.relationQuery) } : end,
  };
}

/** Refuses a path of a list whose field is masked, since the rows that match would give away the stored value. */
export function assertNotMasked(root: BoundDto, action: string, name: string, use: QueryUse): void {
  const path = planForEveryKind(root, action, name, use);
  const masked = path?.fields.find(({ transformOutput }) => transformOutput);
  if (!masked) return;
  throw new SerializerConfigError(
    root.dto.name,
    `\`${use}\` names "${name}", and would give away what the @Transform of ${masked.culprit} masks`,
    'Take it off the list, or list a second field over the column that has a @HiddenFor in place of the mask',
  );
}

/** The contexts in which a user may see a field. One that only lists leave out is no secret. */
export function readingContexts(context: SerializerContext): SerializerContext[] {
  return context.action === 'list'
    ? [context, withContext(context, { action: 'retrieve' })]
    : [context];
}

/** A path with the fields that each variant has on it. There is none if one of them leads elsewhere. */
function planForEveryKind(
  root: BoundDto,
  action: string,
  name: string,
  use: QueryUse,
): QueryPath | null {
  // Each entry chooses the variant of some DTOs on the way, and walking it may find more to choose.
  const choices = [new Map<BoundDto, Plan>()];
  const paths: QueryPath[] = [];
  const seen = new Set<BoundDto>();
  for (const chosen of choices) {
    const planOf = (boundDto: BoundDto): Plan => {
      const [own, ...variants] = plansOfEveryKind(boundDto, action);
      if (!seen.has(boundDto))
        choices.push(...variants.map((variant) => new Map(chosen).set(boundDto, variant)));
      seen.add(boundDto);
      return chosen.get(boundDto) ?? own;
    };
    try {
      paths.push(planQueryPath(root, action, name, use, planOf));
    } catch (error) {
      if (chosen.size === 0 || !(error instanceof SerializerConfigError)) throw error;
      return null;
    }
  }
  const [base] = paths;
  const leadsThere = (path: QueryPath): boolean => {
    const [own, ofBase] = [path, base].map(relationQueriesOf);
    return (
      path.end.column === base.end.column &&
      own.length === ofBase.length &&
      own.every((query, at) =>
        sameRelationQuery({ ...query, order: [] }, { ...ofBase[at], order: [] }),
      )
    );
  };
  return paths.every(leadsThere)
    ? { ...base, fields: paths.flatMap(({ fields }) => fields) }
    : null;
}

/** The relations that a path passes, with that of an aggregate at its end. */
export function relationQueriesOf({ relationQueries, end }: QueryPath): readonly RelationQuery[] {
  return end.kind === 'aggregate' ? [...relationQueries, end.relationQuery] : relationQueries;
}

/** Whether a `@Transform` shows something else than the value that a path compares. */
function isMasked({ fields }: QueryPath): boolean {
  return fields.some(({ transformOutput }) => transformOutput);
}

/** Whether some field shows this user a column of every listed row, and does not mask it. */
export function showsColumn({ boundDto, context }: Operation, column: Column): boolean {
  return isColumnShown(
    boundDto,
    context.action,
    column,
    (field) => readAccess(field, context) === true,
  );
}

/** Whether each kind of row has a field that shows a column as it is stored, and that passes a test. */
export function isColumnShown(
  boundDto: BoundDto,
  action: string,
  column: Column,
  isSeen: (field: Field) => boolean,
): boolean {
  return plansOfEveryKind(boundDto, action).every(({ fields }) =>
    fields.some(
      (field) =>
        field.content.kind === 'value' &&
        field.content.storage === 'column' &&
        field.content.column === column &&
        showsStoredValue(field) &&
        isSeen(field),
    ),
  );
}

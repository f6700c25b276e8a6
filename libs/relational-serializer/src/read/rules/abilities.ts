import { copyEntity } from '../../db/entities/hydration.js';
import type { RowSet } from '../../db/entities/row-set.js';
import { Row } from '../../db/entities/row.js';
import type { Table } from '../../db/schema/table.js';
import { afterSetting } from '../../db/sql/after-setting.js';
import { allOf, type Condition } from '../../db/sql/conditions.js';
import { ownColumns } from '../../db/statements/keyed-query.js';
import { passes, selectByKeys } from '../../db/statements/select.js';
import type { Abilities } from '../../decorators/can.js';
import type { SerializerContext, SerializerRequest } from '../../decorators/context.js';
import { isHttpException } from '../../errors.js';
import { rowForRules } from '../../plan/access/callback-rows.js';
import { declaredActionOf, valuesSetBy } from '../../plan/access/declared-actions.js';
import { columnsSetByPolicy, policyOf } from '../../plan/access/policy.js';
import { byVariant } from '../../plan/access/variants.js';
import { fieldsWritableOn, writeNeedsOf } from '../../plan/access/writable-on.js';
import { COUNTS_AS, STANDARD_ACTIONS } from '../../plan/model/actions.js';
import { countingAs, isSystem, withContext } from '../../plan/model/context.js';
import { filledByParent } from '../../plan/model/owned-key.js';
import { type BoundDto, mayBeWritten } from '../../plan/model/plan.js';
import type { Operation, RouteRules } from '../../plan/operation.js';
import type { AbilitiesView, RowPlace } from '../../plan/view/view.js';
import { isNil } from '../../values/objects.js';
import { attachNeeds } from '../needs.js';
import { isImplied, scopesToCondition } from '../scope-to-sql.js';
import { frozenChanges, type WayIn } from './freezes.js';
import { ParentRows } from './parent-rows.js';
import { type Asking, refusedRows } from './permissions.js';

/** A row, and the actions that no rule has refused on it so far. */
interface Candidate {
  readonly row: Row;
  readonly open: Set<string>;
  fields: string[];
}

/** A rule that refuses by throwing, as in `throw new ForbiddenException()`, has said no. */
const askSafely: Asking = async (answer) => {
  try {
    return await answer();
  } catch (error) {
    if (isHttpException(error)) return false;
    throw error;
  }
};

/** What the user may do with each of some rows. It asks each rule for all of them at once. */
export async function abilitiesOf(
  operation: Operation,
  { content, place }: AbilitiesView,
  set: RowSet,
): Promise<Abilities[]> {
  const { actions, listsFields } = content;
  const asked = listsFields ? [...new Set([...actions, 'update'])] : actions;
  const rows = copiesOf(place.boundDto.table!, set);
  const own = routeRulesAt(operation, place);
  const served = asked.filter((action) => own?.serves?.(action) ?? true);
  const candidates = rows.map((row): Candidate => {
    const isDeleted = !isNil(row.table.deleteDate && row.get(row.table.deleteDate));
    return { row, open: new Set(isDeleted ? [] : served), fields: [] };
  });
  await dropFrozen(operation, place, candidates);
  await dropOutOfScope(operation, place.boundDto, candidates, served);
  await dropNotAllowed(operation, place.boundDto, candidates);
  await dropByOwnRules(operation, place.boundDto, candidates, served, own);
  if (listsFields)
    await listFields(
      operation,
      place,
      candidates.filter(({ open }) => open.has('update')),
      own,
    );
  return candidates.map(({ open, fields }) => ({
    ...Object.fromEntries(actions.map((action) => [action, open.has(action)])),
    ...(listsFields && { fields }),
  }));
}

/** The rules of the resource whose own rows are at a place, if there is one. */
function routeRulesAt(
  { routeRules }: Operation,
  { depth, boundDto }: RowPlace,
): RouteRules | undefined {
  return depth === 0 && routeRules?.dto === boundDto.dto ? routeRules : undefined;
}

/** A freeze over whole rows stops every action, and one over their links stops a destroy. */
async function dropFrozen(
  operation: Operation,
  place: RowPlace,
  candidates: readonly Candidate[],
): Promise<void> {
  const serializers = { dtos: [place.boundDto], isImplied: false };
  const changes = candidates.map((candidate) => ({ ...candidate, serializers }));
  const check = { ways: waysTo(place), parents: new ParentRows(operation.session!, false) };
  for await (const { change, freeze } of frozenChanges(operation, changes, check)) {
    if (freeze.columns) change.open.delete('destroy');
    else change.open.clear();
  }
}

/** The owned fields that a write could come down through to the rows at a place. */
function waysTo({ above }: RowPlace): WayIn[] {
  const plan = above?.place.boundDto.plan(['update']);
  const field = plan?.fields.find(({ name }) => name === above!.fields[0].name);
  const isOwned = field?.content.kind === 'relation' && field.content.link?.kind === 'owned';
  return isOwned && mayBeWritten(field) ? [{ plan: plan!, field }, ...waysTo(above!.place)] : [];
}

/** The context that a request for an action would have, as far as that is known. */
function contextOf({ context }: Operation, action: string): SerializerContext {
  const method = { update: 'PATCH', destroy: 'DELETE' }[action] ?? 'POST';
  const request =
    context.request &&
    (Object.create(context.request, { method: { value: method } }) as SerializerRequest);
  const own = withContext(context, { action, request, partial: action !== 'destroy' });
  return STANDARD_ACTIONS.includes(action) ? own : countingAs(own, COUNTS_AS.declaredAction);
}

/** Rules load what they need onto the rows, which other fields and the app must not see. */
function copiesOf(table: Table, { entities, records }: RowSet): Row[] {
  const isWhole = records?.every((record) => table.selected.every(({ alias }) => alias in record));
  return entities!.map(
    (entity, at) => new Row(table, copyEntity(table, entity), isWhole ? records![at] : undefined),
  );
}

/** A scope may depend on the action, and a write has to leave its row within `writeScope`. */
async function dropOutOfScope(
  operation: Operation,
  boundDto: BoundDto,
  all: readonly Candidate[],
  actions: readonly string[],
): Promise<void> {
  const table = boundDto.table!;
  const { scope } = boundDto.plan(['update']).hooks;
  const shown = await scopesToCondition(table, [scope], operation.context);
  for (const [ofKind, candidates] of byVariant(boundDto, all)) {
    const writeScopes = [policyOf(table)?.writeScope, ofKind.plan(['update']).hooks.writeScope];
    const flags: Record<string, Condition> = {};
    for (const [at, action] of actions.entries()) {
      const context = contextOf(operation, action);
      const step = declaredActionOf(boundDto, ofKind, action);
      const conditions = [await scopesToCondition(table, [scope], context)];
      if (action !== 'destroy') {
        const inWriteScope = await scopesToCondition(table, writeScopes, context);
        conditions.push(
          step ? afterSetting(table, valuesSetBy(table, step), inWriteScope) : inWriteScope,
        );
      }
      // The rows have passed the read's own scope, so only other conditions take a statement.
      const others = conditions.filter((condition) => !isImplied(condition, shown));
      if (others.length > 0) flags[`may${at}`] = allOf(others);
    }
    if (Object.keys(flags).length === 0) continue;
    const query = { table, keyColumns: ownColumns(table.primary), columns: [], flags };
    const { records, of } = await selectByKeys(
      operation.session!,
      query,
      candidates.map(({ row }) => row.key()),
    );
    candidates.forEach(({ open }, index) =>
      actions.forEach((action, at) => {
        const record = records[of[index][0]];
        if (`may${at}` in flags && !(record && passes(record, `may${at}`))) open.delete(action);
      }),
    );
  }
}

/** A declared action is an update to the `allow` of DTOs and policies. */
async function dropNotAllowed(
  operation: Operation,
  boundDto: BoundDto,
  candidates: readonly Candidate[],
): Promise<void> {
  for (const verb of ['update', 'destroy'] as const) {
    const covered = ({ open }: Candidate): string[] =>
      [...open].filter((action) => (action === 'destroy') === (verb === 'destroy'));
    const due = candidates.filter((candidate) => covered(candidate).length > 0);
    const asked = { ...operation, context: contextOf(operation, verb) };
    for await (const refused of refusedRows(asked, verb, [boundDto], due, askSafely) ?? [])
      for (const action of covered(refused)) refused.open.delete(action);
  }
}

/** Asks the resource's `allow`, and each declared action's `allow` and `when`. */
async function dropByOwnRules(
  operation: Operation,
  boundDto: BoundDto,
  all: readonly Candidate[],
  actions: readonly string[],
  route: RouteRules | undefined,
): Promise<void> {
  for (const [ofKind, candidates] of byVariant(
    boundDto,
    all.filter(({ open }) => open.size > 0),
  )) {
    const steps = actions.map((action) => declaredActionOf(boundDto, ofKind, action));
    if (!route?.allows && !steps.some(Boolean)) continue;
    const needs = [
      ...ofKind.plan(['update']).guardNeeds,
      ...steps.flatMap((step) => step?.needs ?? []),
    ];
    await attachNeeds(
      operation,
      boundDto.table!,
      Row.setOf(
        boundDto.table!,
        candidates.map(({ row }) => row),
      ),
      needs,
    );
    for (const [at, action] of actions.entries()) {
      const forAll = contextOf(operation, action);
      const rules = [
        route?.allows,
        isSystem(forAll) ? undefined : steps[at]?.allow,
        steps[at]?.when,
      ];
      for (const { row, open } of candidates) {
        const params = route?.paramsOf?.(row);
        const context = params
          ? withContext(forAll, { params: { ...forAll.params, ...params } })
          : forAll;
        for (const rule of rules)
          if (
            rule &&
            open.has(action) &&
            !(await askSafely(() => rule(context, rowForRules(row.table, row.entity))))
          )
            open.delete(action);
      }
    }
  }
}

async function listFields(
  operation: Operation,
  { boundDto, above }: RowPlace,
  all: readonly Candidate[],
  route: RouteRules | undefined,
): Promise<void> {
  const table = boundDto.table!;
  const context = contextOf(operation, 'update');
  const holder = above?.fields.at(-1)?.content;
  const setByServer = [
    ...(isSystem(context) ? [] : columnsSetByPolicy(table, context)),
    ...(route?.parent?.join.fromColumns ?? []),
    ...(holder?.kind === 'relation' && holder.link?.kind === 'owned'
      ? filledByParent(holder.relationQuery, holder.link)
      : []),
  ];
  for (const [ofKind, candidates] of byVariant(boundDto, all)) {
    const plan = ofKind.plan(['update']);
    await attachNeeds(
      operation,
      table,
      Row.setOf(
        table,
        candidates.map(({ row }) => row),
      ),
      writeNeedsOf(plan),
    );
    for (const candidate of candidates)
      candidate.fields = fieldsWritableOn(ofKind, context, candidate.row.entity, setByServer).map(
        ({ name }) => name,
      );
  }
}

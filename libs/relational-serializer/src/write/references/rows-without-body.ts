import { applyValues } from '../input/read-row.js';
import { isServerToOne } from '../input/row-input.js';
import { readServerValues } from '../input/server-values.js';
import type { Column } from '../../db/schema/column.js';
import { omittedServerFields, sharedColumnsOf } from '../../plan/access/shared-columns.js';
import { rowActions } from '../../plan/model/actions.js';
import type { BoundDto, Plan } from '../../plan/model/plan.js';
import { groupBy } from '../../values/objects.js';
import { applyPolicyValues } from '../links/policy-values.js';
import type { DraftGroup, FieldTask } from '../model/changes.js';
import type { Draft } from '../model/draft.js';
import { keyEntries } from '../model/row-change.js';
import type { WriteContext } from '../model/write-context.js';

/** Resolves to-one relations that the server sets. */
export type ResolveReferences = (
  write: WriteContext,
  tasks: readonly FieldTask[],
) => Promise<unknown>;

/** A new row that no body describes, such as a target of get-or-create or the join row of a toggle. */
export interface RowWithoutBody {
  readonly draft: Draft;
  readonly boundDto?: BoundDto;
  /** The columns whose values the client chose, and those that the server has given already. */
  readonly key: readonly Column[];
  readonly given: readonly Column[];
}

/** Gives such rows the values that their policies and DTOs set, and groups them for validators and hooks. */
export async function completeNewRows(
  write: WriteContext,
  rows: readonly RowWithoutBody[],
  resolve: ResolveReferences,
): Promise<DraftGroup[]> {
  const groups: DraftGroup[] = [];
  for (const [boundDto, alike] of groupBy(rows, (row) => row.boundDto)) {
    const drafts = alike.map(({ draft }) => draft);
    const plan = boundDto && planToCreate(write, boundDto);
    const byPolicy = await applyPolicyValues(write, drafts, plan?.hookNeeds);
    if (!plan) continue;
    const omitted = omittedServerFields(sharedColumnsOf(boundDto, plan));
    for (const { draft, key, given } of alike) {
      const { entity: row, bodyPath } = draft;
      const setByServer = [...key, ...given, ...(byPolicy.get(draft) ?? [])];
      const subject = {
        row,
        isNew: true,
        complete: false,
        context: write.contextFor(plan),
        setByServer,
        parentFields: [],
      };
      const preset = readServerValues(write, plan, {}, bodyPath, subject, omitted);
      applyValues(preset, row);
      const entries = keyEntries(plan, draft, key);
      draft.input = { plan, bodyPath, subject, entries };
      draft.entries = [...preset, ...entries];
    }
    const toOnes = drafts.flatMap((draft) =>
      draft.entries.filter(isServerToOne).map((entry) => ({ draft, entry })),
    );
    if (toOnes.length > 0) await resolve(write, toOnes);
    groups.push({ plan, drafts });
  }
  return groups;
}

/** The plan that a new row is written under. */
export function planToCreate({ context }: WriteContext, boundDto: BoundDto): Plan {
  return boundDto.plan(rowActions(context.action, true));
}

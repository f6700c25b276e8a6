import { oneOf, SerializerConfigError } from '../../../errors.js';
import { showsStoredValue } from '../../../plan/access/field-access.js';
import { assertOptions } from '../../../plan/compile/check-options.js';
import { OPERANDS, sumType } from '../../../plan/compile/content/aggregate.js';
import { declaredVariant } from '../../../plan/compile/content/field-type.js';
import type { BoundDto } from '../../../plan/model/plan.js';
import type { Operation } from '../../../plan/operation.js';
import { type Period, PERIODS } from '../../../values/calendar.js';
import { memoField } from '../../../values/memo.js';
import { cached, flatMap, isObject, listOf } from '../../../values/objects.js';
import { DOUBLE, SAFE_INTEGER } from '../../../values/types/numbers.js';
import { ANY_JSON } from '../../../values/types/structured.js';
import type { ValueType } from '../../../values/value-type.js';
import type { SummaryEntry } from '../list-options.js';
import { planQueryPath, type QueryPath, type QueryUse } from '../paths/field-path.js';
import { visiblePath } from '../paths/visible-path.js';

/** The totals of a list, by their names in the response. */
export type SummaryOptions = Readonly<Record<string, SummaryEntry>>;

/** One total, resolved against a DTO. */
export interface PlannedTotal {
  readonly name: string;
  readonly fn: SummaryEntry['fn'];
  readonly of?: QueryPath;
  readonly by: readonly PlannedGrouping[];
  /** Whether its keys are lists. */
  readonly hasListKeys: boolean;
  /** The type of its value. */
  readonly type: ValueType;
}

/** One thing that a total is grouped by. */
export interface PlannedGrouping {
  readonly name: string;
  readonly path: QueryPath;
  readonly per?: Period;
}

const summaries = memoField<WeakMap<SummaryOptions, Map<string, PlannedTotal[]>>>();

const FUNCTIONS = ['count', 'sum', 'avg', 'min', 'max'];

/** Resolves every total, whoever may see it, and refuses one that cannot work. */
export function planSummary(
  boundDto: BoundDto,
  action: string,
  options: SummaryOptions,
): PlannedTotal[] {
  if (!isObject(options) || Object.keys(options).length === 0) {
    throw new SerializerConfigError(
      boundDto.dto.name,
      'its `summary` has no totals',
      "Write it like { rows: { fn: 'count' } }",
    );
  }
  return Object.entries(options).map(([name, entry]) => {
    const culprit = `The total "${name}" of ${boundDto.dto.name}`;
    const refuse = (cause: string, remedy: string): never => {
      throw new SerializerConfigError(culprit, cause, remedy);
    };
    if (!FUNCTIONS.includes(entry?.fn))
      refuse('its `fn` is not a function of totals', oneOf(FUNCTIONS));
    assertOptions(entry, ['fn', 'of', 'by'], culprit);
    const pathOf = (path: unknown, use: QueryUse): QueryPath => {
      try {
        return planQueryPath(boundDto, action, String(path), use);
      } catch (error) {
        if (!(error instanceof SerializerConfigError)) throw error;
        const cause =
          use === 'by'
            ? 'it cannot be grouped by that'
            : 'it takes the paths that `ordering` takes';
        return refuse(cause, error.message.replace(/\.$/, ''));
      }
    };
    const of = entry.of === undefined ? undefined : pathOf(entry.of, 'ordering');
    const hasListKeys = Array.isArray(entry.by);
    if (hasListKeys && listOf(entry.by).length === 0)
      refuse('its `by` is an empty list', 'Remove it');
    const by = listOf(entry.by).map((given): PlannedGrouping => {
      if (!isObject(given)) return { name: given, path: pathOf(given, 'by') };
      assertOptions(given, ['path', 'per'], culprit);
      const { path: named, per } = given;
      if (!PERIODS.includes(per)) refuse(`its \`per\` is "${per}"`, oneOf(PERIODS));
      const path = pathOf(named, 'by');
      if (!['date', 'instant'].includes(storedTypeOf(path).kind))
        refuse(`"${named}" has no periods`, 'Give `path` a field that holds a date or an instant');
      return { name: named, path, per };
    });
    const { fn } = entry;
    const kinds = OPERANDS[fn];
    if (kinds && !kinds.includes((of && storedTypeOf(of).kind) ?? ''))
      refuse(
        `${fn} cannot be taken of ${of ? `"${entry.of}"` : 'nothing'}`,
        `Give \`of\` a field of one of these types: ${kinds.join(', ')}`,
      );
    return { name, fn, of, by, hasListKeys, type: typeOf(fn, of) };
  });
}

/** The totals that this user may see. One over a hidden or masked value would reveal it. */
export function visibleTotals(operation: Operation, options: SummaryOptions): PlannedTotal[] {
  const { boundDto, context } = operation;
  const byAction = cached(
    summaries(boundDto, () => new WeakMap()),
    options,
    () => new Map<string, PlannedTotal[]>(),
  );
  const planned = cached(byAction, context.action, () =>
    planSummary(boundDto, context.action, options),
  );
  return flatMap(planned, (total) => {
    const entry = options[total.name];
    const seen = (name: string, use: QueryUse): QueryPath | undefined => {
      const path = visiblePath(operation, name, use);
      return path?.isOnlyRetrieved ? undefined : path;
    };
    const of = entry.of === undefined ? undefined : seen(entry.of, 'ordering');
    const by = flatMap(total.by, (one) => {
      const path = seen(one.name, 'by');
      // The period of an encoded value is that of what it encodes.
      return path && (!one.per || path.fields.every(showsStoredValue)) ? { ...one, path } : [];
    });
    if ((total.of && !of) || by.length < total.by.length) return [];
    // A sum of encoded values is one of what they encode.
    const isEncoded =
      of && !of.fields.every(showsStoredValue) && (total.fn === 'sum' || total.fn === 'avg');
    return isEncoded
      ? []
      : {
          ...total,
          of,
          by,
          type: of?.end.type === total.of?.end.type ? total.type : typeOf(total.fn, of),
        };
  });
}

/** The type that the database has a path's values in. */
export function storedTypeOf({ end }: QueryPath): ValueType {
  return end.kind === 'value' && end.column!.type !== ANY_JSON ? end.column!.type : end.type;
}

function typeOf(fn: PlannedTotal['fn'], of: QueryPath | undefined): ValueType {
  if (fn === 'count') return SAFE_INTEGER;
  if (fn === 'avg') return DOUBLE;
  const { type, column } = of!.end;
  if (fn !== 'sum' || column?.hasTransformer) return type;
  const stored = storedTypeOf(of!);
  return stored.kind === 'integer' ? SAFE_INTEGER : declaredVariant(sumType(stored), type);
}

import { oneOf, SerializerConfigError } from '../../../errors.js';
import { showsStoredValue } from '../../../plan/access/field-access.js';
import { OPERANDS, sumType } from '../../../plan/compile/content/aggregate.js';
import { declaredVariant } from '../../../plan/compile/content/field-type.js';
import { assertOptions } from '../../../plan/compile/check-options.js';
import type { BoundDto } from '../../../plan/model/plan.js';
import type { Operation } from '../../../plan/operation.js';
import { isObject } from '../../../values/objects.js';
import { DOUBLE, SAFE_INTEGER } from '../../../values/types/numbers.js';
import { ANY_JSON } from '../../../values/types/structured.js';
import type { ValueType } from '../../../values/value-type.js';
import { planQueryPath, type QueryPath } from '../paths/field-path.js';
import type { SummaryEntry } from '../list-options.js';
import { visiblePath } from '../paths/visible-path.js';

/** The totals of a list, by their names in the response. */
export type SummaryOptions = Readonly<Record<string, SummaryEntry>>;

/** One total, resolved against a DTO. */
export interface PlannedTotal {
  readonly name: string;
  readonly fn: SummaryEntry['fn'];
  readonly of?: QueryPath;
  readonly by?: QueryPath;
  /** The type of its value. */
  readonly type: ValueType;
}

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
    const [of, by] = [entry.of, entry.by].map((path) => {
      try {
        return path === undefined
          ? undefined
          : planQueryPath(boundDto, action, String(path), 'ordering');
      } catch (error) {
        if (!(error instanceof SerializerConfigError)) throw error;
        return refuse('it takes the paths that `ordering` takes', error.message.replace(/\.$/, ''));
      }
    });
    const { fn } = entry;
    const kinds = OPERANDS[fn];
    if (kinds && !kinds.includes((of && storedTypeOf(of).kind) ?? ''))
      refuse(
        `${fn} cannot be taken of ${of ? `"${entry.of}"` : 'nothing'}`,
        `Give \`of\` a field of one of these types: ${kinds.join(', ')}`,
      );
    return { name, fn, of, by, type: typeOf(fn, of) };
  });
}

/** The totals that this user may see. One over a hidden or masked value would reveal it. */
export function visibleTotals(operation: Operation, options: SummaryOptions): PlannedTotal[] {
  return planSummary(operation.boundDto, operation.context.action, options).flatMap((total) => {
    const entry = options[total.name];
    const [of, by] = [entry.of, entry.by].map((path) =>
      path === undefined ? undefined : (visiblePath(operation, path, 'ordering') ?? null),
    );
    if (of === null || by === null || of?.isOnlyRetrieved || by?.isOnlyRetrieved) return [];
    // A sum of encoded values is one of what they encode.
    const isEncoded =
      of && !of.fields.every(showsStoredValue) && (total.fn === 'sum' || total.fn === 'avg');
    return isEncoded ? [] : { ...total, of, by, type: typeOf(total.fn, of) };
  });
}

function storedTypeOf({ end }: QueryPath): ValueType {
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

import type { Column } from '../../db/schema/column.js';
import { memoField } from '../../values/memo.js';
import { flatMap } from '../../values/objects.js';
import { type BoundDto, type Field, mayBeWritten, type Plan } from '../model/plan.js';
import { hasWriteRule } from './field-access.js';

/** A field that writes columns of its row, perhaps from inside a group. */
export interface ColumnWriter {
  /** The groups around the field, and then the field. The rules of all of them apply. */
  readonly chain: readonly Field[];
  readonly field: Field;
  readonly columns: readonly Column[];
  /** The keys inside a JSON column. Empty where it writes the whole column. */
  readonly jsonPath: readonly string[];
  /** Whether the DTO leaves the field out, so that only its rules are left. */
  readonly isOmitted: boolean;
}

/** A field whose rules also bind another field, since both write the same thing. */
export interface SharedColumn {
  readonly ruled: ColumnWriter;
  readonly other: ColumnWriter;
  /** What `other` writes: no more than `ruled` does, a JSON value around it, or a wider foreign key. */
  readonly overlap: 'within' | 'around' | 'composite';
}

const cache = memoField<readonly SharedColumn[]>();

/**
 * The pairs of fields in a plan where a rule on one has to bind the other. A field that is never
 * written only shows the column, and two fields that both have rules take turns; neither binds.
 */
export function sharedColumnsOf(boundDto: BoundDto, plan: Plan): readonly SharedColumn[] {
  return cache(plan, () => {
    const writers = writersOf(plan);
    const underEach = [plan, boundDto.plan(['create']), boundDto.plan(['update'])].flatMap((one) =>
      writersOf(one),
    );
    const variantsOf = (writer: ColumnWriter): ColumnWriter[] =>
      underEach.filter((other) => nameOf(other) === nameOf(writer));
    const isEverWritten = (writer: ColumnWriter): boolean =>
      variantsOf(writer).some(({ chain }) => chain.every(mayBeWritten));
    return writers.flatMap((ruled) =>
      writers.flatMap((other): SharedColumn[] => {
        const overlap =
          other !== ruled &&
          hasRule(ruled) &&
          !other.field.neverWritable &&
          !other.isOmitted &&
          overlapOf(ruled, other);
        if (!overlap) return [];
        const binds =
          ruled.field.fromContext ||
          overlap !== 'within' ||
          (isEverWritten(ruled) && !variantsOf(other).some(hasRule));
        // A key that is read-only beside a composite relation is only the way that it is shown.
        const isShownOnly =
          overlap === 'composite' && !ruled.field.fromContext && !isEverWritten(ruled);
        return binds && !isShownOnly ? [{ ruled, other, overlap }] : [];
      }),
    );
  });
}

/** The field whose `@FromContext` keeps clients from writing another, if there is one. */
export function serverTwinOf(boundDto: BoundDto, plan: Plan, field: Field): Field | undefined {
  return sharedColumnsOf(boundDto, plan).find(
    ({ ruled, other, overlap }) =>
      other.field === field && overlap === 'within' && ruled.field.fromContext,
  )?.ruled.field;
}

/** The `@FromContext` fields that a DTO leaves out although it has another field for their column. */
export function omittedServerFields(shared: readonly SharedColumn[]): Field[] {
  const fields = flatMap(shared, ({ ruled }) =>
    ruled.isOmitted && ruled.field.fromContext ? ruled.field : [],
  );
  return [...new Set(fields)];
}

/** The fields of a plan, and of its groups, that write columns of the row. */
export function writersOf(
  plan: Plan,
  groups: readonly Field[] = [],
  inOmitted = false,
): ColumnWriter[] {
  return [...plan.fields, ...plan.omitted].flatMap((field): ColumnWriter[] => {
    const { content } = field;
    const chain = [...groups, field];
    const isOmitted = inOmitted || plan.omitted.includes(field);
    if (content.kind === 'group')
      return groups.includes(field)
        ? []
        : writersOf(content.boundDto.plan(plan.actions), chain, isOmitted);
    if (content.kind === 'relation') {
      const isPointer =
        content.link && content.link.kind !== 'inline' && content.link.style === 'pointer';
      const columns = content.relationQuery.joins[0].fromColumns;
      return isPointer ? [{ chain, field, columns, jsonPath: [], isOmitted }] : [];
    }
    const value = content.kind === 'document' ? content.value : content;
    if (value.kind !== 'value' || !value.column) return [];
    const jsonPath = value.path.slice(value.column.path.length);
    return [{ chain, field, columns: [value.column], jsonPath, isOmitted }];
  });
}

function nameOf({ chain }: ColumnWriter): string {
  return chain.map(({ name }) => name).join('.');
}

function hasRule({ chain }: ColumnWriter): boolean {
  return chain.some(hasWriteRule);
}

function overlapOf(ruled: ColumnWriter, other: ColumnWriter): SharedColumn['overlap'] | undefined {
  const startsWith = (path: readonly string[], start: readonly string[]): boolean =>
    start.every((key, index) => path[index] === key);
  if (other.columns.every((column) => ruled.columns.includes(column))) {
    if (startsWith(other.jsonPath, ruled.jsonPath)) return 'within';
    return startsWith(ruled.jsonPath, other.jsonPath) ? 'around' : undefined;
  }
  return ruled.columns.every((column) => other.columns.includes(column)) ? 'composite' : undefined;
}

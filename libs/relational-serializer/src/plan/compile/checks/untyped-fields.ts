import { ANY_JSON } from '../../../values/types/structured.js';
import type { ValueType } from '../../../values/value-type.js';
import type { Content } from '../../model/plan.js';
import { configError, type FieldBeingPlanned } from '../field-being-planned.js';

/** The largest value of an integer column that is small enough to be meant for a flag. */
const MAX_FLAG = 2 ** 16 - 1;

/** Refuses a field whose JSON depends on a declared type that the build has not recorded, as esbuild does not. */
export function assertTypeIsKnown(planning: FieldBeingPlanned, content: Content): void {
  const { declaration, options } = planning;
  const said = declaration.reflected ?? declaration.hinted ?? options.type ?? options.codec;
  if (said !== undefined || !declaration.mayHaveType || !dependsOnType(content, !!options.schema))
    return;
  throw configError(
    planning,
    'its JSON depends on its declared type, and the build has emitted no type metadata',
    "Give it a `type`, as in @Field({ type: Number }) or { type: 'decimal' }, or build with `emitDecoratorMetadata`",
  );
}

function dependsOnType(content: Content, hasSchema: boolean): boolean {
  switch (content.kind) {
    case 'relation':
      return dependsOnType(content.item, hasSchema);
    // Only the declared type tells a list of objects from one.
    case 'document':
      return true;
    case 'aggregate':
      return hasOtherForm(content.type);
    case 'value': {
      const { type, column, storage } = content;
      if (content.upload) return false;
      if (storage !== 'column') return !hasSchema;
      if (column!.hasTransformer) return true;
      if (type === ANY_JSON) return false;
      const { default: fallback, isPrimary, referencedColumn } = column!.metadata;
      if (type.kind !== 'integer') return hasOtherForm(type);
      const mayBeFlag = type.max <= MAX_FLAG || [0, 1, true, false].includes(fallback as never);
      return mayBeFlag && !isPrimary && !referencedColumn;
    }
    default:
      return false;
  }
}

function hasOtherForm({ declaredAs }: ValueType): boolean {
  return declaredAs?.number !== undefined;
}

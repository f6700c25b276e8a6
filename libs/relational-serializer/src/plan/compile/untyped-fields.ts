import { logWarning } from '../../errors.js';
import { ANY_JSON } from '../../values/types/structured.js';
import type { ValueType } from '../../values/value-type.js';
import type { Content } from '../model/plan.js';
import type { FieldBeingPlanned } from './field-being-planned.js';

/** The largest value of an integer column that is small enough to be meant for a flag. */
const MAX_FLAG = 2 ** 16 - 1;

/** The fields whose JSON depends on a declared type that the build has not recorded, as esbuild does not. */
export class UntypedFields {
  private readonly seen = new Set<string>();
  private readonly unreported: string[] = [];

  note({ declaration, options }: FieldBeingPlanned, content: Content): void {
    const { dto, reflected, hinted, culprit } = declaration;
    const said = reflected ?? hinted ?? options.type ?? options.codec;
    if (said !== undefined || dto === Object || this.seen.has(culprit)) return;
    if (!dependsOnType(content, !!options.schema)) return;
    this.seen.add(culprit);
    this.unreported.push(culprit);
  }

  /** Warns of the fields that have been noted since the last warning. */
  warn(): void {
    if (this.unreported.length === 0) return;
    logWarning(
      `The JSON of these fields depends on their declared types, and the build has emitted no type metadata for them: ${this.unreported.splice(0).join(', ')}. ` +
        "Give each a `type`, as in @Field({ type: Number }) or { type: 'decimal' }, or build with `emitDecoratorMetadata`",
    );
  }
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

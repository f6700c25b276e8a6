import type { EntityMetadata } from 'typeorm';
import { getLoadedRelation } from '../../db/entities/hydration.js';
import { Row, RowRegistry } from '../../db/entities/row.js';
import type { Column } from '../../db/schema/column.js';
import type { SerializerIssue } from '../../errors.js';
import { type BoundDto, type Field, kindFieldOf, targetTableOf } from '../../plan/model/plan.js';
import { BodyPath } from '../../values/issues.js';
import { type AnyObject, isObject, sameValue } from '../../values/objects.js';
import { Problem } from '../../values/problem.js';
import { transformed } from '../input/read-value.js';
import type { Reference } from '../input/row-input.js';
import type { Changes } from '../model/changes.js';
import { Draft } from '../model/draft.js';
import type { WriteContext } from '../model/write-context.js';
import { type Lookup, referenceContentOf } from './look-up.js';
import { completeNewRows, planToCreate, type ResolveReferences } from './rows-without-body.js';

/** References that ask for the same new row. */
export interface MissingTarget {
  readonly lookups: readonly Lookup[];
  readonly key: readonly unknown[];
  /** The other columns and relations, from the `create` callback. */
  readonly rest: AnyObject;
  /** The class of the row, and the plan that it is written under if the field names a DTO. */
  readonly metadata: EntityMetadata;
  readonly boundDto?: BoundDto;
}

/** The path of a reference. The issues of the row that it creates are all reported there. */
class ReferencePath extends BodyPath {
  override at(): BodyPath {
    return this;
  }

  override get segments(): SerializerIssue['path'] {
    return this.parent!.segments;
  }
}

/** The DTO that a field's new targets are written under, if the field names one. */
function targetDtoOf(field: Field): BoundDto | undefined {
  const serializers = referenceContentOf(field).relationQuery.serializers?.at(-1);
  return serializers?.isImplied ? undefined : serializers?.dtos.at(-1);
}

/** The class and DTO of a new target. Under a DTO with variants there is none unless the server gives the kind. */
export function kindOfNewTarget(
  write: WriteContext,
  field: Field,
  rest: AnyObject,
): Pick<MissingTarget, 'metadata' | 'boundDto'> | undefined {
  const table = targetTableOf(referenceContentOf(field).relationQuery);
  const boundDto = targetDtoOf(field);
  const plan = boundDto && planToCreate(write, boundDto);
  if (!plan?.variants) return { metadata: table.metadata, boundDto };
  const own = kindFieldOf(plan);
  const context = write.contextFor(plan);
  const kind = String(
    rest[table.discriminator!.property] ??
      own?.fromContext?.value(context) ??
      own?.default?.(context),
  );
  const variant = plan.variants.byKind.get(kind);
  const metadata = table.metadata.childEntityMetadatas.find(
    ({ discriminatorValue }) => String(discriminatorValue) === kind,
  );
  return variant && { metadata: metadata!, boundDto: variant };
}

/**
 * Adds the form in which a reference's key would be stored: after its field's `@Transform`, and without white space around it. The key as sent is still tried first.
 */
export function withStoredForm(
  write: WriteContext,
  field: Field,
  reference: Reference,
): Reference | Problem {
  const { link } = referenceContentOf(field);
  const sent = reference.keys.at(-1);
  if (!link.create || reference.lookup !== link.lookup || !sent) return reference;
  const boundDto = targetDtoOf(field);
  const fields = boundDto ? planToCreate(write, boundDto).fields : [];
  const key = link.lookup.map(({ column, value: content }, index) => {
    const value = typeof sent[index] === 'string' ? sent[index].trim() : sent[index];
    const own = fields.find(
      ({ writes, transformInput }) => transformInput && writes.includes(column),
    );
    const result = own ? transformed(own, value, { [own.name]: value }) : value;
    return result === sent[index] || result instanceof Problem ? result : content.parse(result);
  });
  const problem = key.find((part) => part instanceof Problem);
  return (
    problem ?? (sameValue(key, sent) ? reference : { ...reference, keys: [...reference.keys, key] })
  );
}

/** Makes the drafts of new targets, with the values that their DTO has the server set. */
export async function draftTargets(
  write: WriteContext,
  field: Field,
  targets: readonly MissingTarget[],
  resolve: ResolveReferences,
): Promise<Changes> {
  const { relationQuery, link } = referenceContentOf(field);
  const table = targetTableOf(relationQuery);
  const columns = link.lookup.map(({ column }) => column);
  write.countNewRows(table, targets.length);
  const made = targets.map(({ lookups, key, rest, metadata, boundDto }) => {
    const draft = new Draft(
      table,
      new ReferencePath(lookups[0].reference.bodyPath),
      undefined,
      metadata,
    );
    draft.serializers = relationQuery.serializers?.at(-1);
    Object.assign(draft.entity, rest);
    const given: Column[] = table.columns.filter(
      (column) => !column.virtual && column.read(rest) !== undefined,
    );
    for (const relation of table.metadata.relationsWithJoinColumns) {
      const [join] = table.joinsOf(relation);
      const target = getLoadedRelation(draft.entity, relation);
      if (!isObject(target)) continue;
      draft.setForeignKey(join, new Row(join.to, target));
      given.push(...join.fromColumns);
    }
    columns.forEach((column, index) => draft.set(column, key[index]));
    return { draft, boundDto, key: columns, given };
  });
  const groups = await completeNewRows(write, made, resolve);
  return {
    groups,
    drafts: made.map(({ draft }) => draft),
    removals: [],
    linked: new RowRegistry(),
  };
}

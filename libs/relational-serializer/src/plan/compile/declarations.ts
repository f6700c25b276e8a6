import type { Type } from '@nestjs/common';
import { type ExposeOptions, TransformationType, type TransformMetadata } from 'class-transformer';
import { getMetadataStorage, ValidationTypes } from 'class-validator';
import { getMetadataArgsStorage } from 'typeorm';
import { columnsEntityOf } from '../../decorators/columns.js';
import type { When } from '../../decorators/context.js';
import { isTracer } from '../../decorators/mapped-types.js';
import { type FieldKind, ownProperties, type PropertyRecord } from '../../decorators/registry.js';
import { SerializerConfigError } from '../../errors.js';
import { transformer } from '../../internals/class-transformer.js';
import { type AnyObject, cached } from '../../values/objects.js';
import type { Namer } from '../model/naming.js';
import type { ValidationMetadata } from '../model/validation-rules.js';
import { type Ancestor, ancestorsOf } from './inheritance.js';

/** All that three libraries' decorators, and TypeScript, say of one property. */
export interface Declaration extends Required<
  Omit<PropertyRecord, 'fromContext' | 'secondMarker' | 'isCompiled'>
> {
  readonly secondMarker?: FieldKind;
  readonly fromContext?: PropertyRecord['fromContext'];
  readonly dto: Type;
  readonly property: string;
  /** What options call it: the name of its `@Expose`, or else its property. */
  readonly name: string;
  /** Whether `@Expose` names it, so that the module's `naming` does not. */
  readonly isNamed?: boolean;
  /** The entity that `Columns` took it from, unless a subclass has declared it again. */
  readonly columnOf?: { readonly entity: unknown };
  readonly culprit: string;
  /** Whether it has `@WriteOnly` itself, and so may be an input that no column stores. */
  readonly hasWriteOnlyDecorator?: boolean;
  /** Whether it has one of this library's decorators. */
  readonly native: boolean;
  /** Whether its DTO leaves it out, so that nothing of it is shown. */
  readonly isOmitted?: boolean;
  /** Whether source code declares it, here or in the entity that `Columns` took it from. */
  readonly mayHaveType?: boolean;
  /** The type that TypeScript reflects, and the one that `@Type` names. */
  readonly reflected: unknown;
  readonly hinted: unknown;
  readonly initial?: () => unknown;
  readonly getter?: () => unknown;
  readonly validations: readonly ValidationMetadata[];
  readonly transforms: readonly TransformMetadata[];
}

const BUILT_IN_TYPES: unknown[] = [String, Number, Boolean, Date, Object, Array, Buffer];

const cache = new WeakMap<Type, readonly Declaration[]>();

/** A DTO's fields, inherited ones first. They include those behind mapped types. */
export function declarationsOf(dto: Type): readonly Declaration[] {
  return cached(cache, dto, () => {
    const ancestors = ancestorsOf(dto);
    const validations = getMetadataStorage().getTargetValidationMetadatas(dto, '', false, false);
    const instance = instantiate(dto);
    const order = ancestors.flatMap(({ owner, taken }) =>
      mergeOrders([
        [...ownProperties(owner).keys()],
        transformer
          .getExposedMetadatas(owner)
          .flatMap((meta) => (meta.target === owner ? (meta.propertyName ?? []) : [])),
        validations.filter(({ target }) => target === owner).map((meta) => meta.propertyName),
      ]).filter((property) => taken?.has(property) ?? true),
    );
    return [...new Set(order)].map((property) => {
      const own = validations.filter(({ propertyName }) => propertyName === property);
      const declaring = ancestors.filter(({ taken }) => taken?.has(property) ?? true);
      return declare(declaring, property, own, instance[property] !== undefined);
    });
  });
}

/** The fields of the classes behind a DTO's mapped types that the DTO does not have. */
export function omittedByMappedTypes(dto: Type): Declaration[] {
  const kept = new Set(declarationsOf(dto).map(({ property }) => property));
  const all = ancestorsOf(dto).flatMap(({ owner, taken }) => (taken ? declarationsOf(owner) : []));
  // A subclass comes after its parent, and has the rules of both.
  const byProperty = new Map(all.map((declaration) => [declaration.property, declaration]));
  return [...byProperty.values()].filter(({ property }) => !kept.has(property));
}

/** The key that clients know a field by. */
export function clientNameOf({ name, isNamed, culprit }: Declaration, namer: Namer): string {
  return isNamed ? name : namer(name, culprit);
}

/** The declaration of a field that no DTO has, and that only the server writes. */
export function serverDeclaration(
  property: string,
  culprit: string,
  isRelation: boolean,
  options: Declaration['options'],
): Declaration {
  return {
    dto: Object,
    property,
    name: property,
    culprit,
    native: true,
    marker: isRelation ? { decorator: 'Nested', dto: () => Object } : { decorator: 'Field' },
    options,
    hidden: [],
    readOnly: [],
    writeOnly: true,
    reflected: undefined,
    hinted: undefined,
    validations: [],
    transforms: [],
  };
}

/** The values of a DTO's property initialisers. */
function instantiate(dto: Type): AnyObject {
  try {
    return { ...(new dto() as AnyObject) };
  } catch {
    // A constructor that needs arguments has no initial values to offer.
    return {};
  }
}

/** Each library knows the order of its own properties only. Shared ones tie the lists together. */
function mergeOrders(lists: string[][]): string[] {
  const merged: string[] = [];
  for (const list of lists) {
    const known = list.map((property) => merged.indexOf(property)).find((index) => index >= 0);
    let at = known ?? merged.length;
    for (const property of list) {
      if (!merged.includes(property)) merged.splice(at, 0, property);
      at = merged.indexOf(property) + 1;
    }
  }
  return merged;
}

function declare(
  ancestors: readonly Ancestor[],
  property: string,
  validations: readonly ValidationMetadata[],
  hasInitialiser: boolean,
): Declaration {
  const lineage = ancestors.map(({ owner }) => owner);
  const dto = lineage[lineage.length - 1];
  // A subclass replaces the kind of field, and adds to the rules: it never lifts one by accident.
  const records = lineage.flatMap((owner) => ownProperties(owner).get(property) ?? []);
  const marked = records.findLast(({ marker }) => marker);
  const exposed = transformer.findExposeMetadata(dto, property)?.options;
  const excluded = transformer.findExcludeMetadata(dto, property)?.options;
  const markedBy = ancestors.findLast(({ owner }) => ownProperties(owner).get(property)?.marker);
  const entityOfColumn = markedBy && columnsEntityOf(markedBy.owner);
  const columnOf = entityOfColumn && { entity: entityOfColumn() };
  const reflected = reflectedType(lineage, property, columnOf?.entity);
  const hint = transformer.findTypeMetadata(dto, property)?.typeFunction;
  const hinted = hintedType(hint, `${dto.name}.${property}`);
  const native = records.length > 0;
  const listed = native || exposed !== undefined;

  const hidden: (readonly When[])[] = records.flatMap((record) => record.hidden);
  const readOnly: (readonly When[])[] = records.flatMap((record) => record.readOnly);
  if (exposed?.groups?.length) hidden.push([{ except: exposed.groups }]);
  const excludesAll = ancestors.some(
    ({ owner, taken }) =>
      (taken || owner === dto) && transformer.getStrategy(owner) === 'excludeAll',
  );
  if (!listed && excludesAll) hidden.push([]);
  const direction = (options?: ExposeOptions): string | undefined =>
    options &&
    (options.toPlainOnly === options.toClassOnly ? 'both' : options.toPlainOnly ? 'out' : 'in');
  if (direction(excluded) === 'both') hidden.push([]);
  if (direction(excluded) === 'in' || direction(exposed) === 'out') readOnly.push([]);
  const neverShown = direction(excluded) === 'out' || direction(exposed) === 'in';

  const validatesNested = validations.some(
    ({ type }) => type === ValidationTypes.NESTED_VALIDATION,
  );
  const nested = hinted ?? (validatesNested ? reflected : undefined);
  const nests = typeof nested === 'function' && !BUILT_IN_TYPES.includes(nested);
  const implied: FieldKind = nests
    ? { decorator: 'Nested', dto: () => nested as Type }
    : { decorator: 'Field' };
  const transforms = [TransformationType.PLAIN_TO_CLASS, TransformationType.CLASS_TO_PLAIN].flatMap(
    (way) => transformer.findTransformMetadatas(dto, property, way),
  );
  // Nested input was saved by cascade, which detaches the rows that it leaves out.
  const options =
    marked?.options ?? (nests && validatesNested ? { owned: true, onOmit: 'detach' } : {});
  const declaredBy = markedBy ?? ancestors.findLast(({ taken }) => taken);
  const isDerived = ['Computed', 'Aggregate'].includes(marked?.marker?.decorator ?? '');
  const isPartial = !isDerived && declaredBy?.taken?.get(property)?.partial;
  return {
    dto,
    property,
    name: exposed?.name ?? property,
    isNamed: exposed?.name !== undefined,
    columnOf,
    culprit: `${dto.name}.${property}`,
    native,
    marker: marked?.marker ?? implied,
    // A derived field takes no `required`.
    options:
      isPartial && !['Can', 'Computed', 'Aggregate'].includes(marked?.marker?.decorator ?? '')
        ? { ...options, required: false }
        : options,
    secondMarker: marked?.secondMarker,

    hidden,
    readOnly,
    hasWriteOnlyDecorator: records.some((record) => record.writeOnly),
    writeOnly: !listed || neverShown || records.some((record) => record.writeOnly),
    fromContext: records.findLast((record) => record.fromContext)?.fromContext,
    // Nothing records how another library's decorator was applied, so the entities speak for the build.
    mayHaveType:
      (!native && !emitsTypeMetadata()) ||
      typeof columnOf?.entity === 'function' ||
      records.some(({ isCompiled }) => isCompiled),
    reflected,
    hinted,
    initial: hasInitialiser ? () => instantiate(dto)[property] : undefined,
    getter: getterOf(lineage, property),
    validations,
    transforms: [...new Set(transforms)].filter((transform) => !isTracer(transform)),
  };
}

/** A property's type as the compiler recorded it. One from `Columns` has the entity's, unless it says another. */
function reflectedType(lineage: readonly Type[], property: string, entity: unknown): unknown {
  const declared = lineage
    .map(({ prototype }): unknown =>
      Reflect.getOwnMetadata('design:type', prototype as object, property),
    )
    .findLast(Boolean);
  if (typeof entity !== 'function' || (declared ?? Object) !== Object) return declared;
  return Reflect.getMetadata('design:type', entity.prototype as object, property) ?? declared;
}

function hintedType(hint: (() => unknown) | undefined, culprit: string): unknown {
  try {
    return hint?.();
  } catch (error) {
    if (hint!.length === 0) throw error;
    throw new SerializerConfigError(
      culprit,
      'its @Type reads the value to choose a class',
      'Name one class, and use `variants` for the rows of child entities or a `codec` for JSON',
    );
  }
}

function getterOf(lineage: readonly Type[], property: string): (() => unknown) | undefined {
  const descriptor = lineage
    .map(({ prototype }) => Object.getOwnPropertyDescriptor(prototype, property))
    .findLast((found) => found);
  const method: unknown = descriptor?.value;
  return descriptor?.get ?? (typeof method === 'function' ? (method as () => unknown) : undefined);
}

/** Whether the app's build records declared types. */
function emitsTypeMetadata(): boolean {
  return getMetadataArgsStorage().columns.some(
    ({ target, propertyName }) =>
      typeof target === 'function' &&
      Reflect.hasMetadata('design:type', target.prototype as object, propertyName),
  );
}

import type { Type } from '@nestjs/common';
import type { TransformMetadata } from 'class-transformer';
import { defaultMetadataStorage as transformer } from 'class-transformer/cjs/storage.js';

/**
 * Nest's mapped types copy class-transformer's metadata and no other library's. So each property of
 * a DTO gets a `@Transform` that changes nothing, and whose copies tell where a property came from.
 */
interface Tracer extends TransformMetadata {
  readonly tracesTo: Type;
  /** Whether it has been copied by a `PartialType`. */
  partial?: boolean;
}

type Transforms = Map<string, TransformMetadata[]>;

const WATCHED = Symbol.for('relational-serializer:watched');

const { _transformMetadatas: transforms } = transformer as unknown as {
  _transformMetadatas: Map<object, Transforms> & { [WATCHED]?: true };
};

/** Whether a `@Transform` is the library's own. */
export function isTracer(transform: TransformMetadata): transform is Tracer {
  return 'tracesTo' in transform;
}

/** Lets a mapped type that takes a property be traced back to a class. */
export function traceProperty(dto: Type, propertyName: string): void {
  watchCopies();
  const known = transforms.get(dto)?.get(propertyName);
  if (known?.some((one) => isTracer(one) && one.tracesTo === dto)) return;
  const transformFn = ({ value }: { value: unknown }): unknown => value;
  const tracer: Tracer = { target: dto, propertyName, transformFn, options: {}, tracesTo: dto };
  transformer.addTransformMetadata(tracer);
}

/** The properties that can be traced on a class and on those that it extends. */
export function tracedProperties(dto: Type): string[] {
  const parent = Object.getPrototypeOf(dto) as Type;
  const own = [...(transforms.get(dto) ?? [])].flatMap(([property, list]) =>
    list.some(isTracer) ? property : [],
  );
  return parent.prototype ? [...tracedProperties(parent), ...own] : own;
}

/** The classes that a mapped type was made from: the properties it took of each, and whether as optional. */
export function mappedSourcesOf(mapped: Type): Map<Type, Map<string, { partial: boolean }>> {
  const sources = new Map<Type, Map<string, { partial: boolean }>>();
  for (const [property, list] of transforms.get(mapped) ?? []) {
    for (const { tracesTo, partial = false } of list.filter(isTracer)) {
      if (tracesTo === mapped) continue;
      const taken = sources.get(tracesTo) ?? new Map<string, { partial: boolean }>();
      taken.set(property, { partial: partial && (taken.get(property)?.partial ?? true) });
      sources.set(tracesTo, taken);
    }
  }
  return sources;
}

/**
 * Watches mapped types store their copies, for two things that cannot be told afterwards: which
 * copies a `PartialType` made, and which an `IntersectionType` overwrote with another class's.
 */
function watchCopies(): void {
  if (transforms[WATCHED]) return;
  transforms[WATCHED] = true;
  const store = transforms.set.bind(transforms);
  transforms.set = (target, copies) => {
    for (const [property, list] of copies) {
      const earlier = transforms.get(target)?.get(property) ?? [];
      list.unshift(...earlier.filter((one) => isTracer(one) && !list.includes(one)));
      if (!(target as Type).name.startsWith('Partial')) continue;
      for (const tracer of list.filter(isTracer)) tracer.partial = true;
    }
    store(target, copies);
    return transforms;
  };
}

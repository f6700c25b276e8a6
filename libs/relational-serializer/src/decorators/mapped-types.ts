import type { Type } from '@nestjs/common';
import type { TransformMetadata } from 'class-transformer';
import {
  onTransformsStored,
  transformer,
  transformsOf,
  watchReadsOf,
} from '../internals/class-transformer.js';

/**
 * Nest's mapped types copy class-transformer's metadata and no other library's. So each property of
 * a DTO gets a `@Transform` that changes nothing, and whose copies tell where a property came from.
 */
interface Tracer extends TransformMetadata {
  readonly tracesTo: Type;
  /** Whether it has been copied by a `PartialType`. */
  partial?: boolean;
}

/** The properties that a mapped type took of one class, and whether each as optional. */
export type Taken = ReadonlyMap<string, { partial: boolean }>;

const MAPPED_FROM = 'relational-serializer:mapped-from';

/** Whether a `@Transform` is the library's own. */
export function isTracer(transform: TransformMetadata): transform is Tracer {
  return 'tracesTo' in transform;
}

/** Lets a mapped type that takes a property be traced back to a class. */
export function traceProperty(dto: Type, propertyName: string): void {
  watchCopies();
  const known = transformsOf(dto)?.get(propertyName);
  if (known?.some((one) => isTracer(one) && one.tracesTo === dto)) return;
  const transformFn = ({ value }: { value: unknown }): unknown => value;
  const tracer: Tracer = { target: dto, propertyName, transformFn, options: {}, tracesTo: dto };
  transformer.addTransformMetadata(tracer);
  traceClass(dto);
}

/** Lets a mapped type be traced back to a class even if it takes no property that can be traced. */
export function traceClass(dto: Type): void {
  watchCopies();
  watchReadsOf(dto);
}

/** The properties that can be traced on a class and on those that it extends. */
export function tracedProperties(dto: Type): string[] {
  const parent = Object.getPrototypeOf(dto) as Type;
  const own = [...(transformsOf(dto) ?? [])].flatMap(([property, list]) =>
    list.some(isTracer) ? property : [],
  );
  return parent.prototype ? [...tracedProperties(parent), ...own] : own;
}

/** The classes that a mapped type was made from, with what it took of each. */
export function mappedSourcesOf(mapped: Type): Map<Type, Taken> {
  const sources = new Map(
    readBy(mapped).map((source) => [source, new Map<string, { partial: boolean }>()]),
  );
  for (const [property, list] of transformsOf(mapped) ?? []) {
    for (const { tracesTo, partial = false } of list.filter(isTracer)) {
      if (tracesTo === mapped) continue;
      const taken = sources.get(tracesTo) ?? new Map<string, { partial: boolean }>();
      taken.set(property, { partial: partial && (taken.get(property)?.partial ?? true) });
      sources.set(tracesTo, taken);
    }
  }
  return sources;
}

function readBy(mapped: object): Type[] {
  return (Reflect.getOwnMetadata(MAPPED_FROM, mapped) ?? []) as Type[];
}

/**
 * Watches mapped types store their copies, for what cannot be told afterwards: which classes they
 * read, which copies a `PartialType` made, and which an `IntersectionType` overwrote.
 */
function watchCopies(): void {
  onTransformsStored((target, copies, sources) => {
    if (sources.length > 0)
      Reflect.defineMetadata(MAPPED_FROM, [...readBy(target), ...sources], target);

    for (const [property, list] of copies) {
      const earlier = transformsOf(target)?.get(property) ?? [];
      // Old versions let a base class's tracer overwrite the subclass's transforms, which may be a mask.
      const isLost = (one: TransformMetadata): boolean =>
        isTracer(one)
          ? !list.includes(one)
          : list.some(isTracer) && !list.some(({ transformFn }) => transformFn === one.transformFn);
      list.unshift(...earlier.filter(isLost));
      if (!(target as Type).name.startsWith('Partial')) continue;
      for (const tracer of list.filter(isTracer)) tracer.partial = true;
    }
  });
}

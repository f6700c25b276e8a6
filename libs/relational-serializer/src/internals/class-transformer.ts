import { Expose, Transform, type TransformMetadata } from 'class-transformer';
import { defaultMetadataStorage } from 'class-transformer/cjs/storage.js';
import { assertSupported } from './unsupported-version.js';

// All that the library uses of class-transformer beyond its public API.

/** What class-transformer's decorators have recorded. Nest's mapped types read it too. */
export const transformer = defaultMetadataStorage;

/** The `@Transform`s of one class, by property. */
export type Transforms = Map<string, TransformMetadata[]>;

/** Holds the classes whose metadata a mapped type is reading now. Both builds share it. */
const WATCHED = Symbol.for('relational-serializer:watched');

const { _transformMetadatas: transforms } = transformer as unknown as {
  _transformMetadatas: Map<object, Transforms> & { [WATCHED]?: object[] };
};

/** Refuses a class-transformer whose decorators do not write to the storage that this file reads. */
export function assertSupportedClassTransformer(): void {
  class Probe {
    @Expose() @Transform(({ value }) => value as unknown) value: unknown;
  }
  assertSupported('class-transformer', '0.5, as one copy that is loaded as CommonJS', {
    'the known storage of `@Expose`':
      transformer.findExposeMetadata?.(Probe, 'value') !== undefined,
    'the known storage of `@Transform`': transforms?.get(Probe)?.has('value') === true,
  });
}

/** The `@Transform`s that a class itself has. */
export function transformsOf(target: object): Transforms | undefined {
  return transforms.get(target);
}

/** Has a mapped type that reads a class's transforms be told of that class, even if it has none. */
export function watchReadsOf(target: object): void {
  if (transforms.has(target)) noteReads(target, transforms.get(target)!);
  else transforms.set(target, new Map());
}

/** Calls back just before a class's transforms are stored, with the classes that were read for them. */
export function onTransformsStored(
  callback: (target: object, copies: Transforms, sources: object[]) => void,
): void {
  if (transforms[WATCHED]) return;
  const read: object[] = (transforms[WATCHED] = []);
  const store = transforms.set.bind(transforms);
  transforms.set = (target, copies) => {
    callback(
      target,
      copies,
      read.splice(0).filter((source) => source !== target),
    );
    noteReads(target, copies);
    store(target, copies);
    return transforms;
  };
}

/** A mapped type lists a class's transforms just before it stores those that it takes. */
function noteReads(owner: object, own: Transforms): void {
  Object.defineProperty(own, 'entries', {
    configurable: true,
    value() {
      transforms[WATCHED]!.push(owner);
      return Map.prototype.entries.call(own);
    },
  });
}

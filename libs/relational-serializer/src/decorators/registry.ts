import 'reflect-metadata';
import type { Type } from '@nestjs/common';
import { getMetadataStorage } from 'class-validator';
import type { EntityTarget, ObjectLiteral } from 'typeorm';
import { transformer } from '../internals/class-transformer.js';
import type { AggregateFunction } from '../db/sql/order-by.js';
import { withBlame } from '../telemetry/blame.js';
import type { SerializerContext, When } from './context.js';
import { traceClass, tracedProperties, traceProperty } from './mapped-types.js';
import type {
  CanOptions,
  FieldOptions,
  FieldOverride,
  HyperlinkedOptions,
  UploadOptions,
  WithActions,
} from './field-options.js';
import type { SerializerOptions } from './serializer-options.js';

/** Every option of every field decorator. */
export type AnyOptions = FieldOverride &
  FieldOptions &
  HyperlinkedOptions &
  Partial<Omit<UploadOptions<unknown>, 'validate'>> &
  CanOptions & { batch?: boolean };

/** Which field decorator a property has, with its leading arguments. */
export type FieldKind =
  | { decorator: 'Field' | 'PrimaryKeyRelated' | 'Upload' | 'Can' }
  | { decorator: 'Nested'; dto: () => Type }
  | { decorator: 'SlugRelated'; column: string }
  | { decorator: 'Hyperlinked'; pattern: string }
  | { decorator: 'Computed'; compute: (rowOrRows: never, context: SerializerContext) => unknown }
  | { decorator: 'Aggregate'; fn: AggregateFunction; path: string };

/** What this library's decorators said of one property. */
export interface PropertyRecord {
  marker?: FieldKind;
  /** Another field decorator on the same property, which the boot reports. */
  secondMarker?: FieldKind;
  options?: WithActions<AnyOptions>;
  /** The arguments of each `@HiddenFor`, and of each `@ReadOnly`. */
  hidden: (readonly When[])[];
  readOnly: (readonly When[])[];
  writeOnly?: boolean;
  /** Whether a compiler has applied a decorator. A call by hand has no declaration, and so no type. */
  isCompiled?: boolean;
  fromContext?: { value: (context: SerializerContext) => unknown; when: readonly When[] };
}

/** What `@Serializer` said of a class. */
export interface SerializerRecord extends SerializerOptions {
  entity?: () => EntityTarget<ObjectLiteral>;
}

const PROPERTIES = 'relational-serializer:properties';
const OWN_SERIALIZER = 'relational-serializer:own-serializer';
const ALL_SERIALIZERS = Symbol.for('relational-serializer:all');

/** Makes a decorator that adds to a property's record. */
export function propertyDecorator(update: (record: PropertyRecord) => void): PropertyDecorator {
  return ({ constructor }, key, ...descriptor: unknown[]) => {
    const properties = new Map(ownProperties(constructor as Type));
    const record = properties.get(String(key)) ?? { hidden: [], readOnly: [] };
    update(record);
    record.isCompiled ||= descriptor.length > 0;
    Reflect.defineMetadata(PROPERTIES, properties.set(String(key), record), constructor);
    traceProperty(constructor as Type, String(key));
  };
}

/** Makes a decorator that says what kind of field a property is. */
export function fieldDecorator(marker: FieldKind, options: object = {}): PropertyDecorator {
  return propertyDecorator((record) => {
    if (record.marker) record.secondMarker = marker;
    else Object.assign(record, { marker, options });
  });
}

/** The records of one class, without those it inherits. */
export function ownProperties(dto: Type): ReadonlyMap<string, PropertyRecord> {
  return (Reflect.getOwnMetadata(PROPERTIES, dto) as Map<string, PropertyRecord>) ?? new Map();
}

/** Records `@Serializer`. */
export function recordSerializer(dto: Type, given: SerializerRecord): void {
  const record = withBlame(given, (option) => `the \`${option}\` of ${dto.name}`);
  Reflect.defineMetadata(OWN_SERIALIZER, record, dto);
  allSerializers().add(dto);
  traceClass(dto);
  // A mapped type gets these options with whichever property it takes, an inherited one too.
  const others = [
    ...getMetadataStorage().getTargetValidationMetadatas(dto, '', false, false),
    ...transformer.getExposedMetadatas(dto),
  ];
  for (const property of [
    ...tracedProperties(dto),
    ...others.flatMap(({ propertyName }) => propertyName ?? []),
  ])
    traceProperty(dto, property);
}

/** What a class's own `@Serializer` said, without what it inherits. */
export function ownSerializerOf(dto: Type): SerializerRecord | undefined {
  return Reflect.getOwnMetadata(OWN_SERIALIZER, dto) as SerializerRecord | undefined;
}

/** Every class that has `@Serializer`. The CommonJS and ESM builds share the list. */
export function allSerializers(): Set<Type> {
  const shared = globalThis as { [ALL_SERIALIZERS]?: Set<Type> };
  return (shared[ALL_SERIALIZERS] ??= new Set());
}

/** Whether any DTO declares an action of this name, which the module then need not list. */
export function isDeclaredAction(name: string): boolean {
  return [...allSerializers()].some((dto) =>
    Object.hasOwn(ownSerializerOf(dto)?.actions ?? {}, name),
  );
}

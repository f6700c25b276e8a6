import type { ObjectLiteral } from 'typeorm';
import type { Awaitable } from '../values/awaitable.js';
import type { SerializerContext } from './context.js';
import type {
  AggregateOptions,
  ComputedOptions,
  FieldOptions,
  UploadOptions,
  WithActions,
} from './field-options.js';
import { fieldDecorator } from './registry.js';

/**
 * A column, a getter of the entity, or a write-only extra.
 *
 * @example
 * @Field() name!: string;
 * @Field({ source: 'profile.phone' }) phone!: string | null;
 */
export function Field(options?: WithActions<FieldOptions>): PropertyDecorator {
  return fieldDecorator({ decorator: 'Field' }, options);
}

/**
 * Values derived for all rows in one call, returned in the rows' order.
 *
 * @example
 * @Computed<City>((rows, { get }) => get(Weather).at(rows), { batch: true }) forecast!: string;
 */
export function Computed<Entity = ObjectLiteral>(
  compute: (rows: Entity[], context: SerializerContext) => Awaitable<readonly unknown[]>,
  options: WithActions<ComputedOptions> & { batch: true },
): PropertyDecorator;
/**
 * A value derived from the row.
 *
 * @example
 * @Computed<Book>((book) => book.author.name.length, { needs: ['author'] }) letters!: number;
 */
export function Computed<Entity = ObjectLiteral>(
  compute: (row: Entity, context: SerializerContext) => unknown,
  options?: WithActions<ComputedOptions> & { batch?: false },
): PropertyDecorator;
export function Computed(
  compute: (rowOrRows: never, context: SerializerContext) => unknown,
  options?: object,
): PropertyDecorator {
  return fieldDecorator({ decorator: 'Computed', compute }, options);
}

/**
 * A figure over related rows, computed in SQL.
 *
 * @example
 * @Aggregate('sum', 'votes.value') score!: number;
 */
export function Aggregate<Target = ObjectLiteral>(
  fn: 'count' | 'exists' | 'sum' | 'avg' | 'min' | 'max',
  path: string,
  options?: WithActions<AggregateOptions<Target>>,
): PropertyDecorator {
  return fieldDecorator({ decorator: 'Aggregate', fn, path }, options);
}

/**
 * A file from a multipart form. The column holds whatever `store` returns.
 *
 * @example
 * @Upload({ maxBytes: 1e6, store: (file, { get }) => get(Bucket).put(file) }) cover!: string;
 */
export function Upload<Stored = string>(options: UploadOptions<Stored>): PropertyDecorator {
  return fieldDecorator({ decorator: 'Upload' }, options);
}

import type { Driver } from 'typeorm';
import { own } from '../../values/objects.js';
import type { ColumnMetadata } from '../schema/metadata.js';
import type { Codec, CodecContext, CodecFactory, CodecTable } from './codec.js';
import { choice, passThrough } from './common.js';

/** Finds the codec of a column in its database's table. */
export function chooseCodec(
  { types, array }: CodecTable,
  column: ColumnMetadata,
  driver: Driver,
  isKey: boolean,
): Codec {
  const item = withOptions(column, { transformer: undefined, isArray: false });
  const context: CodecContext = {
    column,
    driver,
    isKey,
    prepare: (value): unknown => driver.preparePersistentValue(value, item),
    hydrate: (stored): unknown => driver.prepareHydratedValue(stored, item),
  };
  const entry = (name: unknown): CodecFactory | undefined =>
    own(types, String(name).toLowerCase()) as CodecFactory | undefined;
  const declared = column.type === Boolean ? 'boolean' : column.type;
  let codec = (entry(declared) ?? entry(driver.normalizeType(column)) ?? passThrough)(context);
  if (column.enum && codec.type.kind !== 'list') {
    const { type, isPlain } = choice(context);
    codec = { type, isPlain: isPlain && codec.isPlain, isSmallInteger: codec.isSmallInteger };
  } else if (column.generationStrategy === 'uuid' && codec.type.kind === 'text') {
    codec = types.uuid(context);
  }
  return column.isArray && array ? array(codec, context) : codec;
}

/** A column's metadata with some options replaced. */
export function withOptions(
  column: ColumnMetadata,
  options: Partial<ColumnMetadata>,
): ColumnMetadata {
  return Object.assign(Object.create(column) as ColumnMetadata, options);
}

import type { ValueType } from '../value-type.js';
import { decimalType, DOUBLE, SAFE_INTEGER } from './numbers.js';
import { BOOLEAN, textType, UUID } from './text.js';
import { dateType, instantType, timeType } from './times.js';

/** The types of single values, by what a field's or a filter's `type` option calls them. */
export const SCALAR_TYPES: ReadonlyMap<unknown, ValueType> = new Map<unknown, ValueType>([
  [String, textType()],
  [Number, DOUBLE],
  [Boolean, BOOLEAN],
  [Date, instantType()],
  ['integer', SAFE_INTEGER],
  ['decimal', decimalType()],
  ['date', dateType()],
  ['time', timeType()],
  ['uuid', UUID],
]);

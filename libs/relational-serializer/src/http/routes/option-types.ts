import {
  CALLBACK,
  CLASS,
  either,
  FLAG,
  NAMES,
  OBJECT,
  type OptionTypes,
  TEXT,
  word,
} from '../../plan/compile/option-types.js';
import { isObject } from '../../values/objects.js';

/** The types of the options of `@UseSerializer`, `@Input`, `@Rows` and `ResourceController`, which agree on each name. */
export const ROUTE_OPTION_TYPES: OptionTypes = {
  key: TEXT,
  fields: {
    wanted: 'an object of options by field',
    fits: (value) => isObject(value) && Object.values(value).every((one) => !one || isObject(one)),
  },
  clientFields: FLAG,
  useLoaded: FLAG,
  checkOutput: FLAG,
  etag: either(FLAG, word('required')),
  usePrimary: FLAG,
  dto: CLASS,
  bulk: either(FLAG, NAMES),
  dryRun: FLAG,
  trash: FLAG,
  filters: {
    wanted: 'a list of paths, filters by name, or a list of both',
    fits: (value) =>
      isObject(value) || (Array.isArray(value) && value.every(either(TEXT, OBJECT).fits)),
  },
  ordering: NAMES,
  defaultOrdering: TEXT,
  search: NAMES,
  otherParams: NAMES,
  toggles: OBJECT,
  only: NAMES,
  lookup: either(TEXT, NAMES),
  param: TEXT,
  parent: OBJECT,
  allow: CALLBACK,
  createOnPut: FLAG,
  partialPut: FLAG,
  purge: FLAG,
  import: either(FLAG, OBJECT),
  export: FLAG,
};

import { SerializerConfigError } from '../../errors.js';
import { assertPaging } from '../../read/list/paging/paging.js';
import {
  CALLBACK,
  checkOptions,
  COUNT,
  either,
  FLAG,
  NAMES,
  OBJECT,
  TEXT,
  word,
  type OptionTypes,
} from '../../plan/compile/option-types.js';
import { DEFAULT_LIMITS } from '../../plan/model/limits.js';
import type { ConfigErrors } from '../../values/config-errors.js';
import { assertConvention } from '../conventions/conventions.js';
import { assertEnvelope } from '../response/envelope.js';
import type { RelationalSerializerOptions } from './module-options.js';

const MODULE = 'RelationalSerializerModule';

const TYPES: OptionTypes = {
  user: CALLBACK,
  dataSource: either(TEXT, { ...OBJECT, wanted: 'a DataSource' }),
  manager: CALLBACK,
  replicas: FLAG,
  preparedStatements: FLAG,
  actions: NAMES,
  naming: either(word('snake_case'), CALLBACK),
  unknownFields: word('reject', 'ignore'),
  limits: OBJECT,
  onChange: CALLBACK,
  errorFactory: CALLBACK,
  secret: TEXT,
  baseUrl: TEXT,
};
const OPTIONS = {
  allowed: [...Object.keys(TYPES), 'convention', 'envelope', 'paging'],
  types: TYPES,
};
const LIMITS = {
  allowed: Object.keys(DEFAULT_LIMITS),
  types: Object.fromEntries(Object.keys(DEFAULT_LIMITS).map((name) => [name, COUNT])),
};

/** Adds to `errors` all that is wrong with the module's options, and gives those that the boot can go on with. */
export function checkModuleOptions(
  given: RelationalSerializerOptions,
  errors: ConfigErrors,
): RelationalSerializerOptions {
  const options = checkOptions(given, OPTIONS, MODULE, errors);
  const { limits, baseUrl, envelope, paging, convention } = options;
  if (limits) checkOptions(limits, LIMITS, `${MODULE}.limits`, errors);
  if (envelope !== undefined) errors.attempt(() => assertEnvelope(envelope, MODULE));
  if (paging !== undefined) errors.attempt(() => assertPaging(paging, MODULE));
  errors.attempt(() => assertConvention(convention, [], MODULE));
  if (baseUrl === undefined || /^https?:\/\/[^/]/.test(baseUrl)) return options;
  const remedy = 'Write it like https://api.example.com';
  errors.add(new SerializerConfigError(MODULE, '`baseUrl` is not a URL', remedy));
  return { ...options, baseUrl: undefined };
}

import type { FieldOverride } from '../../decorators/field-options.js';
import type { AnyOptions, FieldKind } from '../../decorators/registry.js';
import { isStandardSchema } from '../../decorators/standard-schema.js';
import { SerializerConfigError } from '../../errors.js';
import { withBlame } from '../../telemetry/blame.js';
import { ConfigErrors } from '../../values/config-errors.js';
import { isObject } from '../../values/objects.js';
import { assertAction, type Actions } from '../model/actions.js';
import type { Declaration } from './declarations.js';
import {
  CALLBACK,
  checkOptions,
  COUNT,
  either,
  FLAG,
  isCallable,
  NAMES,
  OBJECT,
  TEXT,
  word,
  type OptionTypes,
} from './option-types.js';

const COMMON = ['source', 'type', 'required', 'nullable', 'default', 'validate'];
const NARROWING = ['filter', 'serializer', 'withDeleted'];
const LISTING = [...NARROWING, 'orderBy', 'limit', 'single'];
const RELATION = [
  ...COMMON,
  ...LISTING,
  ...['scope', 'create', 'owned', 'onOmit', 'reassign', 'resolve', 'position'],
];

const OPTIONS: Record<FieldKind['decorator'], readonly string[]> = {
  Field: [...COMMON, ...LISTING, 'needs', 'codec', 'schema'],
  Nested: [...RELATION, 'lookup', 'pkOnly', 'pick', 'omit', 'depth'],
  SlugRelated: [...RELATION, 'codec'],
  PrimaryKeyRelated: [...RELATION, 'codec'],
  Hyperlinked: [...RELATION, 'params'],
  Computed: ['type', 'nullable', 'needs', 'batch'],
  Can: ['actions', 'fields'],
  Aggregate: [...NARROWING, 'type'],
  Upload: [
    'source',
    'required',
    'nullable',
    'validate',
    'maxBytes',
    'types',
    'store',
    'discard',
    'remove',
  ],
};

const FIELD_TYPES: OptionTypes = {
  source: TEXT,
  required: FLAG,
  nullable: FLAG,
  validate: CALLBACK,
  filter: CALLBACK,
  serializer: either({ ...CALLBACK, wanted: 'a function such as () => Dto' }, word('unscoped')),
  orderBy: OBJECT,
  limit: COUNT,
  single: FLAG,
  scope: CALLBACK,
  create: either(FLAG, CALLBACK),
  owned: FLAG,
  reassign: FLAG,
  resolve: CALLBACK,
  position: TEXT,
  needs: NAMES,
  schema: { wanted: 'a Standard Schema', fits: isStandardSchema },
  lookup: either(TEXT, NAMES),
  pkOnly: FLAG,
  pick: NAMES,
  omit: NAMES,
  params: OBJECT,
  batch: FLAG,
  maxBytes: COUNT,
  types: NAMES,
  store: CALLBACK,
  discard: CALLBACK,
  remove: CALLBACK,
  withDeleted: FLAG,
  actions: NAMES,
  fields: FLAG,
  hidden: FLAG,
  readOnly: FLAG,
  byAction: {
    wanted: 'an object of options by action',
    fits: (value) => isObject(value) && Object.values(value).every(isObject),
  },
};

/** Refuses an option that does not exist, since a misspelt `scope` would be no scope at all. */
export function assertOptions(options: object, allowed: readonly string[], culprit: string): void {
  const errors = new ConfigErrors();
  checkOptions(options, { allowed, types: {} }, culprit, errors);
  errors.throwIfAny();
}

/** A field's options under some actions: its own, then `byAction`, then the call's. Bad ones are left out. */
export function effectiveOptions(
  knownActions: Actions,
  { options, marker, culprit }: Declaration,
  actions: Actions,
  errors: ConfigErrors,
  override: FieldOverride = {},
): AnyOptions {
  const checked = <Layer extends object>(layer: Layer, ...more: string[]): Layer => {
    const allowed = [...OPTIONS[marker.decorator], ...more];
    return checkOptions(layer, { allowed, types: FIELD_TYPES }, culprit, errors);
  };
  const { byAction, ...own } = checked(options, 'byAction');
  const layers = new Map<string, object>();
  for (const [action, layer] of Object.entries(byAction || {})) {
    if (action !== 'default') errors.attempt(() => assertAction(action, knownActions, culprit));
    layers.set(action, checked(layer));
  }
  const named = actions.filter((action) => layers.has(action));
  const chosen = (named.length > 0 ? named : ['default']).map((action) => layers.get(action));
  const merged = Object.assign(
    own,
    ...chosen,
    checked(override, 'hidden', 'readOnly'),
  ) as AnyOptions;
  return withBlame(merged, (option) => `the \`${option}\` of ${culprit}`);
}

/** Refuses a second field decorator, and a decorator's leading argument if it is of the wrong type. */
export function assertDecorators({
  marker,
  secondMarker,
  fromContext,
  culprit,
}: Declaration): void {
  if (secondMarker) {
    const both = `@${secondMarker.decorator} and @${marker.decorator}`;
    throw new SerializerConfigError(culprit, `it has both ${both}`, 'Keep one');
  }
  const expect = (isRight: boolean, decorator: string, example: string): void => {
    if (isRight) return;
    const cause = `the first argument of its @${decorator} is of the wrong type`;
    throw new SerializerConfigError(culprit, cause, `Write it like @${decorator}(${example})`);
  };
  const { decorator } = marker;
  if (fromContext) expect(isCallable(fromContext.value), 'FromContext', '({ user }) => user');
  if (decorator === 'Nested') expect(isCallable(marker.dto), decorator, '() => AuthorDto');
  if (decorator === 'Computed') expect(isCallable(marker.compute), decorator, '(row) => row.id');
  if (decorator === 'SlugRelated') expect(TEXT.fits(marker.column), decorator, "'name'");
  if (decorator === 'Hyperlinked') expect(TEXT.fits(marker.pattern), decorator, "'/books/:id'");
  if (decorator === 'Aggregate') expect(TEXT.fits(marker.path), decorator, "'count', 'votes'");
}

import type { FieldOverride } from '../../decorators/options.js';
import type { AnyOptions, FieldKind } from '../../decorators/registry.js';
import { oneOf, SerializerConfigError } from '../../errors.js';
import { assertAction, type Actions } from '../model/actions.js';
import type { Declaration } from './declarations.js';

const COMMON = ['source', 'type', 'required', 'nullable', 'default', 'validate'];
const NARROWING = ['filter', 'serializer', 'withDeleted'];
const LISTING = [...NARROWING, 'orderBy', 'limit', 'single'];
const RELATION = [
  ...COMMON,
  ...LISTING,
  ...['scope', 'create', 'owned', 'onOmit', 'reassign', 'resolve', 'position'],
];

const OPTIONS: Record<FieldKind['decorator'], readonly string[]> = {
  Field: [...COMMON, ...LISTING, 'needs', 'codec'],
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

/** Refuses an option that does not exist, since a misspelt `scope` would be no scope at all. */
export function assertOptions(options: object, allowed: readonly string[], culprit: string): void {
  const unknown = Object.keys(options).find((key) => !allowed.includes(key));
  if (unknown === undefined) return;
  throw new SerializerConfigError(culprit, `"${unknown}" is not an option here`, oneOf(allowed));
}

/** A field's options under some actions: its own, then `byAction`, then the call's. */
export function effectiveOptions(
  { options, marker, culprit }: Declaration,
  actions: Actions,
  known: Actions,
  override: FieldOverride = {},
): AnyOptions {
  const allowed = OPTIONS[marker.decorator];
  const { byAction = {}, ...own } = options;
  for (const layer of [own, ...Object.values(byAction)]) assertOptions(layer, allowed, culprit);
  assertOptions(override, [...allowed, 'hidden', 'readOnly'], culprit);
  for (const action of Object.keys(byAction)) {
    if (action !== 'default') assertAction(action, known, culprit);
  }
  const named = actions.filter((action) => Object.hasOwn(byAction, action));
  const layers = named.length > 0 ? named.map((action) => byAction[action]) : [byAction.default];
  return Object.assign(own, ...layers, override) as AnyOptions;
}

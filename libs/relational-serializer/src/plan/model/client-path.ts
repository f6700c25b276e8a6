import { memoField } from '../../values/memo.js';
import { cached } from '../../values/objects.js';
import { type BoundDto, nestedDtoOf, variantDtosOf } from './plan.js';

const listedPaths = memoField<Map<string, string>>();

/** A dotted path of fields, as options name them, in the names that clients use. Other keys stay as they are. */
export function clientPathOf(root: BoundDto, action: string, path: string): string {
  return clientNames(root, action, path.split('.')).join('.');
}

/** The same for a path that a route lists, of which there are few enough to keep. */
export function listedPathOf(root: BoundDto, action: string, path: string): string {
  const paths = listedPaths(root, () => new Map<string, string>());
  return cached(paths, `${action} ${path}`, () => clientPathOf(root, action, path));
}

function clientNames(boundDto: BoundDto | undefined, action: string, names: string[]): string[] {
  if (!boundDto || names.length === 0) return names;
  const [name, ...rest] = names;
  const plan = boundDto.plan([action]);
  const field = [plan, ...variantDtosOf(plan).map((variant) => variant.plan([action]))]
    .flatMap(({ fields }) => fields)
    .find(({ declaredName }) => declaredName === name);
  if (field) return [field.name, ...clientNames(nestedDtoOf(field.content), action, rest)];
  const isKind = plan.variants && plan.table!.discriminator!.property === name;
  return isKind ? [plan.variants.key, ...rest] : names;
}

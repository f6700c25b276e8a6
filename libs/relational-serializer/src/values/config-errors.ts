import { culpritOf, SerializerConfigError } from '../errors.js';
import { groupBy } from './objects.js';

/** The errors that one thrown error stands for. */
const joined = new WeakMap<SerializerConfigError, readonly SerializerConfigError[]>();

/** Gathers configuration errors, so that one run reports them all. */
export class ConfigErrors {
  /** How often an error has been added. One mistake may be met under each action and on each route. */
  count = 0;
  private readonly found = new Map<string, SerializerConfigError>();
  private accident?: { readonly error: unknown };

  add(error: SerializerConfigError): void {
    this.count++;
    for (const one of joined.get(error) ?? [error]) this.found.set(one.message, one);
  }

  /** Runs a check, and gives nothing if it fails. */
  attempt<T>(check: () => T): T | undefined {
    try {
      return check();
    } catch (error) {
      if (error instanceof SerializerConfigError) {
        this.add(error);
      } else {
        this.count++;
        this.accident ??= { error };
      }
      return undefined;
    }
  }

  /** Throws all errors as one. Any other failure may only follow from them, so it is thrown only alone. */
  throwIfAny(): void {
    const all = [...this.found.values()];
    if (all.length > 1) throw errorOfAll(all);
    if (all.length === 1) throw all[0];
    if (this.accident) throw this.accident.error;
  }
}

function errorOfAll(all: readonly SerializerConfigError[]): SerializerConfigError {
  const groups = [...groupBy(all, ownerOf)].map(([owner, errors]) =>
    [owner, ...errors.map(({ message }) => `  - ${message}`)].join('\n'),
  );
  const error = new SerializerConfigError('', '', '');
  const frames = error.stack?.slice(error.stack.indexOf('\n')) ?? '';
  error.message = [`There are ${all.length} mistakes in the configuration.`, ...groups].join(
    '\n\n',
  );
  error.stack = `${error.name}: ${error.message}${frames}`;
  joined.set(error, all);
  return error;
}

/** The class in a culprit such as `BookDto.title` or `The filter "q" of BookDto`. */
function ownerOf(error: SerializerConfigError): string {
  const culprit = culpritOf(error);
  return /(?: of |\()([\w$]+)\)?$/.exec(culprit)?.[1] ?? culprit.split('.')[0];
}

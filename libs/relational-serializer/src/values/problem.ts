type Params = Readonly<Record<string, unknown>>;

/** Why a value was refused. A message names the expected form and never repeats the value. */
export class Problem {
  constructor(
    readonly code: string,
    readonly message: string,
    /** Where inside the value the fault is. */
    readonly path: readonly (string | number)[] = [],
    /** The figures in the message, for apps that word it themselves. */
    readonly params?: Params,
  ) {}

  at(key: string | number): Problem {
    return new Problem(this.code, this.message, [key, ...this.path], this.params);
  }
}

/** A value that is not of the expected form. */
export function invalid(message: string, params?: Params): Problem {
  return new Problem('invalid', message, [], params);
}

/** A value of the right form that the column cannot hold. */
export function outOfRange(message: string, params?: Params): Problem {
  return new Problem('out_of_range', message, [], params);
}

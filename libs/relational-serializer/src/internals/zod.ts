// Zod's `~standard.validate` first tries a schema synchronously, and drops the promise of an async
// `refine`. If that rejects, the process ends. So Zod's schemas are run in its asynchronous mode.

type Result = { value: unknown; issues?: undefined } | { issues: readonly { message: string }[] };
type Validate = (value: unknown) => Result | Promise<Result>;

interface Payload {
  value: unknown;
  issues: unknown[];
}

interface ZodSchema {
  readonly '~standard': { readonly vendor?: string; readonly validate: Validate };
  /** Zod 4's private entry. Unlike `safeParseAsync`, it gives no promise for a schema that has none. */
  readonly _zod?: { run?(payload: Payload, options: { async: true }): Payload | Promise<Payload> };
  safeParseAsync?(
    value: unknown,
  ): Promise<{ data?: unknown; error?: { issues: { message: string }[] } }>;
}

/** The `validate` of any Standard Schema, less that fault. */
export function validatorOf(given: object): Validate {
  const schema = given as ZodSchema;
  const standard = schema['~standard'];
  if (standard.vendor !== 'zod' || !schema.safeParseAsync)
    return (value) => standard.validate(value);
  const parse: Validate = async (value) => {
    const { data, error } = await schema.safeParseAsync!(value);
    return error ? { issues: error.issues } : { value: data };
  };
  if (typeof schema._zod?.run !== 'function') return parse;

  return (value) => {
    // Only the public methods give an issue its message.
    const resultOf = (payload: Payload, explain: Validate): ReturnType<Validate> =>
      payload.issues.length === 0 ? { value: payload.value } : explain(value);
    const payload = schema._zod!.run!({ value, issues: [] }, { async: true });
    return 'then' in payload
      ? payload.then((settled) => resultOf(settled, parse))
      : resultOf(payload, standard.validate);
  };
}

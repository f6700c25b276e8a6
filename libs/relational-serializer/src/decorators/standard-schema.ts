/** One fault that a Standard Schema finds. */
export interface StandardIssue {
  /** The cause, for people. */
  readonly message: string;
  /** Where in the value it is. */
  readonly path?: readonly (PropertyKey | { readonly key: PropertyKey })[] | undefined;
}

/** What a Standard Schema makes of a value. */
export type StandardResult =
  | { readonly value: unknown; readonly issues?: undefined }
  | { readonly issues: readonly StandardIssue[] };

/**
 * A schema of any library that follows https://standardschema.dev, such as Zod or Valibot.
 *
 * @example
 * const prefs: StandardSchema = z.object({ theme: z.enum(['light', 'dark']) });
 */
export interface StandardSchema {
  /** What the standard has each library offer. */
  readonly '~standard': {
    readonly validate: (value: unknown) => StandardResult | Promise<StandardResult>;
  };
}

/** Whether a value is a Standard Schema. Some libraries' are functions. */
export function isStandardSchema(value: unknown): boolean {
  return (
    typeof (value as Partial<StandardSchema> | undefined)?.['~standard']?.validate === 'function'
  );
}

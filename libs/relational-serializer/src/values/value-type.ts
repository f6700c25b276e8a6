/** An OpenAPI 3.0 schema, or a reference to one. */
export type JsonSchema = Record<string, unknown>;

/** Reads one value that is not null. It returns the value, or a `Problem`. */
export type Parser = (input: unknown) => unknown;

/** A value reduced to something that a Map compares rightly. */
export type Identity = string | number;

/** The JSON form of a column or field: how a value is read, shown, compared and described. */
export type ValueType = Bounds & {
  /** What the manual calls this form. */
  readonly label: string;
  readonly parse: Parser;
  /** Turns a value that is not null into JSON. Absent where the value is JSON already. */
  readonly show?: (value: unknown, culprit: string) => unknown;
  /** Equal for values that mean the same. The default compares their structure. */
  readonly identity?: (value: unknown) => Identity;
  readonly schema: JsonSchema;
  /** Whether it comes from a field's `codec`, which alone decides how values are shown. */
  readonly isCustom?: boolean;
  /** A valid input. */
  readonly example?: unknown;
  /** The form to use instead when the property is declared `number` or `boolean`. */
  readonly declaredAs?: { readonly number?: ValueType; readonly boolean?: ValueType };
};

/** The family of a type, with the limits that other code has to know. */
type Bounds =
  | { readonly kind: 'text'; readonly maxLength?: number }
  | { readonly kind: 'integer'; readonly min: number; readonly max: number }
  | { readonly kind: 'bigint'; readonly min: bigint; readonly max: bigint }
  | { readonly kind: 'decimal'; readonly precision?: number; readonly scale?: number }
  | { readonly kind: 'float'; readonly max: number }
  | { readonly kind: 'enum'; readonly choices: readonly (string | number)[] }
  | { readonly kind: 'list'; readonly item: ValueType }
  | { readonly kind: 'boolean' | 'date' | 'time' | 'instant' | 'uuid' | 'binary' }
  /** Text in a syntax of its own, such as an IP address. */
  | { readonly kind: 'literal' }
  /** Anything that may be an object. */
  | { readonly kind: 'json' };

/** What a column or field holds, and within which bounds. */
export type ValueType =
  | { kind: 'text'; maxLength?: number }
  | { kind: 'integer'; min: number; max: number }
  | { kind: 'bigint'; min: bigint; max: bigint; asNumber?: boolean }
  | DecimalType
  | { kind: 'float'; max: number }
  | { kind: 'enum'; choices: readonly (string | number)[] }
  | { kind: 'list'; item: ValueType; commaSeparated?: boolean }
  | { kind: 'instant'; min?: number; max?: number; fractionDigits?: number }
  | { kind: 'time'; fractionDigits?: number }
  | { kind: 'boolean' | 'date' | 'uuid' | 'json' | 'binary' | 'file' };

/** An exact number, passed around as text. */
export interface DecimalType {
  kind: 'decimal';
  precision?: number;
  scale?: number;
  /** Set where the database keeps decimals as floats, and so only this many digits. */
  significantDigits?: number;
  asNumber?: boolean;
}

/** Every whole number that JSON carries exactly. */
export const SAFE_INTEGER: ValueType = {
  kind: 'integer',
  min: Number.MIN_SAFE_INTEGER,
  max: Number.MAX_SAFE_INTEGER,
};

/** The shape of a UUID of any version, in any case. */
export const UUID = /^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$/i;

import type { Codec, CodecContext } from '../../codecs/codec.js';
import { selectedAsDigits } from '../../codecs/common.js';

/** The options with which `mysql2` parses numbers. */
interface Parsing {
  supportBigNumbers?: boolean;
  bigNumberStrings?: boolean;
  decimalNumbers?: boolean;
  typeCast?: unknown;
}

/** Digits that the driver writes without quotes. MySQL would compare quoted ones as floats. */
class Numeral {
  constructor(readonly digits: string) {}

  toSqlString(): string {
    return this.digits;
  }
}

/** Binds a number so that MySQL keeps all of its digits. Anything else is bound as it is. */
export function bindNumeral(value: unknown): unknown {
  const isText = typeof value === 'string' || typeof value === 'bigint';
  return isText && /^-?\d+(\.\d+)?$/.test(String(value)) ? new Numeral(String(value)) : value;
}

/** A codec of bigints or decimals that keeps their digits, however the driver is set to parse them. */
export function exactNumber(codec: Codec, context: CodecContext): Codec {
  const { column, driver } = context;
  const options = driver.options as Parsing & { extra?: Parsing };
  const { extra = {} } = options;
  const { decimalNumbers, typeCast } = extra;
  const keepsBig = extra.supportBigNumbers ?? options.supportBigNumbers ?? true;
  const givesText = keepsBig && (extra.bigNumberStrings ?? options.bigNumberStrings ?? true);
  // A UNION drops the zeros of `zerofill`, which TypeORM 1 has no option for.
  const isPadded = (column as { zerofill?: boolean }).zerofill;
  if (givesText && !decimalNumbers && typeof typeCast !== 'function' && !isPadded)
    return { ...codec, bind: bindNumeral };

  const isDecimal = codec.type.kind === 'decimal';
  const byOptions = (digits: string): unknown => {
    if (isDecimal) return decimalNumbers ? Number(digits) : digits;
    const isText = givesText || (keepsBig && !Number.isSafeInteger(Number(digits)));
    return isText ? digits : Number(digits);
  };
  const parse = (digits: string): unknown => {
    if (typeof typeCast !== 'function') return byOptions(digits);
    const field = {
      type: isDecimal ? 'NEWDECIMAL' : 'LONGLONG',
      length: 20,
      db: driver.database,
      table: column.entityMetadata.tableName,
      name: column.databaseName,
      string: () => digits,
      buffer: () => Buffer.from(digits),
    };
    return typeCast(field, () => byOptions(digits));
  };
  const select = (expression: string): string => `CAST(${expression} AS CHAR)`;
  return { ...codec, ...selectedAsDigits(context, select, parse), bind: bindNumeral };
}

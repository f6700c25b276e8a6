import { types } from 'pg';
import { IS_MYSQL, IS_POSTGRES } from './database.js';

/** Options for `pg` with other parsers for some types. Those of the process stay as they are. */
function parsing(parsers: Record<number, (text: string) => unknown>) {
  const getTypeParser = (oid: number) => parsers[oid] ?? types.getTypeParser(oid);
  return { extra: { types: { getTypeParser } } };
}

const floats = (text: string) => text.slice(1, -1).split(',').map(Number);
const asNumbers = (field, next) => {
  if (!['LONGLONG', 'NEWDECIMAL'].includes(field.type)) return next();
  const text = field.string();
  return text === null ? null : Number(text);
};

/** TypeORM's options for each way in which the driver under test can be set to parse values. */
export const DRIVER_SETTINGS: Record<string, any> = {
  'the defaults': {},
  ...(IS_POSTGRES && {
    'floats for bigints and decimals': parsing({ 20: Number, 1016: floats, 1700: parseFloat }),
    'BigInt for bigints': parsing({ 20: BigInt }),
  }),
  ...(IS_MYSQL && {
    'no big numbers': { supportBigNumbers: false, bigNumberStrings: false },
    'big numbers without strings': { bigNumberStrings: false },
    decimalNumbers: { extra: { decimalNumbers: true } },
    typeCast: { extra: { typeCast: asNumbers } },
    // TypeORM reads such text in the process's zone, so the driver has to write it in that zone too.
    dateStrings: { dateStrings: ['DATE', 'DATETIME'], timezone: 'local' },
  }),
};

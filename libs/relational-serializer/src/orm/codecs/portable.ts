import { named, type CodecFactory, type CodecTable } from './codec.js';
import { bigint, binary, COMMON_TYPES, decimal, double, integer, text } from './common.js';

const TYPES: CodecTable['types'] = {
  ...COMMON_TYPES,
  int2: integer(16),
  int4: integer(32),
  ...named(['int8', 'int64', 'unsigned big int'], bigint),
  ...named(['dec', 'number'], decimal),
  ...named(['float4', 'float8', 'float64'], double),
  ...named(['character varying', 'varying character', 'native character', 'string'], text),
  ...named(['varchar2', 'nvarchar2', 'ntext', 'nclob', 'shorttext', 'citext'], text),
  ...named(['tinytext', 'mediumtext', 'longtext'], text),
  ...named(['binary', 'varbinary', 'bytea', 'tinyblob', 'mediumblob', 'longblob'], binary),
  'time without time zone': COMMON_TYPES.time,
  ...named(
    [
      ...['datetime2', 'datetimeoffset', 'smalldatetime', 'timestamptz'],
      ...['timestamp with time zone', 'timestamp without time zone'],
      'timestamp with local time zone',
    ],
    COMMON_TYPES.timestamp,
  ),
};

/** An unknown driver may return anything, so TypeORM hydrates every value. */
function hydrated(factory: CodecFactory): CodecFactory {
  return (context) => ({ ...factory(context), isPlain: false });
}

/** The codecs of any driver that has no table of its own. */
export const PORTABLE_CODECS: CodecTable = {
  types: Object.fromEntries(Object.entries(TYPES).map(([name, entry]) => [name, hydrated(entry)])),
};

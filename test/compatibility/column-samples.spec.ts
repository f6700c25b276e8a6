// This is apart from the integration suite, which also runs on the packed library, without its source.
import { dialectOf } from '../../libs/relational-serializer/src/db/dialects/choose-dialect.js';
import { CODEC_TYPES, isAvailable, unopened } from '../support/available-types.js';

it('has a sample for each type that has a codec', () => {
  const types = Object.keys(dialectOf(unopened).codecs.types).filter(isAvailable);
  expect([...CODEC_TYPES].sort()).toEqual(types.sort());
});

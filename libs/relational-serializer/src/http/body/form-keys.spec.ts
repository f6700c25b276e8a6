import fc from 'fast-check';
import { SerializerValidationException } from '../../errors.js';
import { nestEntries } from './form-keys.js';
import { urlencodedEntries } from './parsers.js';

const LIMITS = { depth: 16, listItems: 100, objects: 10_000, bodyBytes: 1, multipartBytes: 1 };

const text = fc.string({ unit: 'grapheme' }).filter((value) => !/\r|^\uFEFF/.test(value));
const name = fc
  .oneof(fc.constantFrom('constructor', 'length', 'toString'), text)
  .filter((key) => /^[^.[\]{]*[^.[\]\d][^.[\]]*$/.test(key) && key !== '__proto__');
const { object } = fc.letrec((tie) => ({
  value: fc.oneof({ maxDepth: 3 }, text, tie('list'), tie('object')),
  list: fc.array(tie('value'), { minLength: 1, maxLength: 4 }),
  object: fc.dictionary(name, tie('value'), { minKeys: 1, maxKeys: 4, noNullPrototype: true }),
}));

/** Spells a body as form fields, in whichever style the coin says at each step. */
function encode(value, key: string, coin: () => boolean): [string, string][] {
  if (typeof value === 'string') return [[key, value]];
  if (!Array.isArray(value)) {
    return Object.entries(value).flatMap(([part, item]) =>
      encode(item, key === '' ? part : coin() ? `${key}[${part}]` : `${key}.${part}`, coin),
    );
  }
  if (value.every((item) => typeof item === 'string') && coin()) {
    const repeated = value.length > 1 && coin() ? key : `${key}[]`;
    return value.map((item) => [repeated, item]);
  }
  return value.flatMap((item, index) => encode(item, `${key}[${index}]`, coin));
}

it('gives back any body, however its keys are spelt', () => {
  fc.assert(
    fc.property(object, fc.infiniteStream(fc.boolean()), (body, flips) => {
      const form = new URLSearchParams(encode(body, '', () => flips.next().value));
      const parsed = nestEntries(urlencodedEntries(Buffer.from(`${form}`)), LIMITS);
      expect(JSON.stringify(parsed)).toBe(JSON.stringify(body));
    }),
    { seed: 2, numRuns: 500 },
  );
});

it('answers random keys with a body or a refusal, and never touches a prototype', () => {
  const piece = fc.constantFrom(
    'a',
    'b',
    '[',
    ']',
    '[]',
    '.',
    '0',
    '[0]',
    '[999]',
    '__proto__',
    '[constructor]',
    '[prototype]',
    '',
  );
  const key = fc.array(piece, { maxLength: 5 }).map((pieces) => pieces.join(''));
  const outcomes = new Set();
  fc.assert(
    fc.property(fc.array(key, { maxLength: 4 }), (keys) => {
      try {
        nestEntries(
          keys.map((one) => [one, 'x']),
          LIMITS,
        );
        outcomes.add('body');
      } catch (error) {
        expect(error).toBeInstanceOf(SerializerValidationException);
        outcomes.add('refusal');
      }
      expect(Object.keys(Object.prototype)).toEqual([]);
    }),
    { seed: 3, numRuns: 5000 },
  );
  expect(outcomes.size).toBe(2);
});

import fc from 'fast-check';
import { diff } from './diff.js';

const keyed = (...keys: (number | undefined)[]) => keys.map((key) => ({ key }));
const keysOf = (rows) => rows.map(({ key }) => key);
const stored = keyed(1, 2, 3) as { key: number }[];

it('keeps, adds and drops on a replace', () => {
  const { kept, added, dropped, untouched } = diff(stored, {
    replaces: true,
    items: keyed(2, 9, undefined, undefined),
    removed: [],
  });
  expect(kept).toEqual([[stored[1], { key: 2 }]]);
  expect([added, dropped, untouched].map(keysOf)).toEqual([[9, undefined, undefined], [1, 3], []]);
});

it('drops only what is named on add and remove', () => {
  const { added, dropped, untouched } = diff(stored, {
    replaces: false,
    items: keyed(2, 9),
    removed: [3, 7],
  });
  expect([added, dropped, untouched].map(keysOf)).toEqual([[9], [3], [1]]);
});

it('sets repeated and contradicted items apart', () => {
  const { kept, repeated, contradicted } = diff(stored, {
    replaces: false,
    items: keyed(1, 1, 2),
    removed: [2],
  });
  expect([kept.length, keysOf(repeated), keysOf(contradicted)]).toEqual([1, [1], [2]]);
});

it('accounts for every stored row and every item exactly once', () => {
  const key = fc.nat(8);
  const items = fc.array(fc.option(key, { nil: undefined }));
  fc.assert(
    fc.property(
      fc.uniqueArray(key),
      items,
      fc.array(key),
      fc.boolean(),
      (have, sent, removed, replaces) => {
        const result = diff(keyed(...have) as any, { replaces, items: keyed(...sent), removed });
        const rows = [...result.kept.map(([row]) => row), ...result.dropped, ...result.untouched];
        const seen = [
          ...result.kept.map(([, item]) => item),
          ...result.added,
          ...result.repeated,
          ...result.contradicted,
        ];
        expect(keysOf(rows).sort()).toEqual([...have].sort());
        expect(keysOf(seen).sort()).toEqual([...sent].sort());
      },
    ),
    { seed: 1 },
  );
});

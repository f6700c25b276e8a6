import { MaxLength } from 'class-validator';
import fc from 'fast-check';
import {
  Field,
  HiddenFor,
  Nested,
  ReadOnly,
  Serializer,
  WriteOnly,
} from 'nestjs-relational-serializer';
import { useApp } from '../../support/app.js';
import { Author, Book, Chapter, Note, SHOP } from '../../support/shop.js';

const ACTIONS = ['list', 'retrieve', 'create', 'update', 'publish'];
const app = useApp({ entities: SHOP, options: { actions: ['publish'] } });

const action = fc.constantFrom(...ACTIONS);
const occasion = fc.oneof(
  action,
  fc.record({ except: fc.array(action, { maxLength: 2 }) }),
  fc.constantFrom('guests', 'odd rows'),
);
const when = fc.option(fc.array(occasion, { maxLength: 2 }), { nil: undefined, freq: 2 });
const rules = fc.record({
  hidden: when,
  readOnly: when,
  reject: fc.boolean(),
  writeOnly: fc.constantFrom(false, false, false, true),
});

const PREDICATES = { guests: ({ user }) => !user, 'odd rows': (_, row) => row.id % 2 === 1 };

/** The rule that the docs state, written out on its own. */
function holds(list, actions: string[], user, id: number) {
  if (!list) return false;
  const meets = (one) => {
    if (typeof one === 'string' && one in PREDICATES) return PREDICATES[one]({ user }, { id });
    return one.except ? !one.except.some((name) => actions.includes(name)) : actions.includes(one);
  };
  return list.length === 0 || list.some(meets);
}

function dtoOf(entity, fields: Record<string, [PropertyDecorator[], any?]>) {
  class Dto {}
  for (const [name, [decorators, rule = {}]] of Object.entries(fields)) {
    const args = (list) => list.map((one) => (typeof one === 'string' && PREDICATES[one]) || one);
    const all = [
      ...decorators,
      rule.hidden && HiddenFor(...args(rule.hidden)),
      rule.readOnly &&
        ReadOnly(...args(rule.readOnly), ...(rule.reject ? [] : [{ reject: false }])),
      rule.writeOnly && WriteOnly(),
    ];
    for (const decorate of all) if (decorate) decorate(Dto.prototype, name);
  }
  Serializer(() => entity)(Dto);
  return Dto;
}

it('never shows a hidden or write-only value, nor changes a read-only one, under random rules', async () => {
  await app.seed(Author, { name: '' });
  await app.seed(Book, { title: '', author: { id: 1 } }, { title: '', author: { id: 1 } });
  await app.seed(Chapter, { position: 1, book: { id: 1 } }, { position: 1, book: { id: 2 } });
  await app.seed(Note, { text: '', chapter: { id: 1 } }, { text: '', chapter: { id: 2 } });
  const LEVELS: [any, string, string?][] = [
    [Book, 'title', 'chapters'],
    [Chapter, 'title', 'notes'],
    [Note, 'text'],
  ];
  const tally = { shown: 0, withheld: 0, changed: 0, frozen: 0 };

  const property = fc.asyncProperty(
    fc.array(rules, { minLength: 5, maxLength: 5 }),
    action,
    fc.boolean(),
    fc.constantFrom(1, 2),
    async (drawn, asked, isMember, id) => {
      const user = isMember ? {} : undefined;
      const dto = LEVELS.reduceRight(
        (inner: any, [entity, column, list], depth) =>
          dtoOf(entity, {
            id: [[Field()]],
            [column]: [
              [Field(), MaxLength(20, { message: '$value is too long' })],
              drawn[depth * 2],
            ],
            ...(list && { [list]: [[Nested(() => inner, { owned: true })], drawn[depth * 2 + 1]] }),
          }),
        undefined,
      );
      const bodyWith = (text) =>
        LEVELS.reduceRight(
          (inner, [, column, list], depth) => ({
            id,
            [column]: `${text}${depth}`,
            ...(list && { [list]: [inner] }),
          }),
          {},
        );
      /** The rules on a level's value, and on each list above it. */
      const above = (depth) =>
        drawn.filter((_, index) => index === depth * 2 || (index % 2 === 1 && index < depth * 2));
      for (const [depth, [entity, column]] of LEVELS.entries())
        await app.db.update(entity, id, { [column]: `stored${depth}` });

      const output = JSON.stringify(
        await app.serializer.render(dto, { id }, { user, action: asked }),
      );
      const call = { user, action: asked === 'publish' ? asked : 'update', partial: true };
      const error = await app.serializer
        .update(dto, { id }, bodyWith('far-too-long-a-secret'), call)
        .then(
          () => '',
          (thrown) => JSON.stringify(thrown.getResponse()),
        );
      const isStored = await app.serializer.update(dto, { id }, bodyWith('sent'), call).then(
        () => true,
        (thrown) => (thrown.getStatus?.() === 400 ? false : Promise.reject(thrown)),
      );
      /** The rules that keep a level's value from this write, by kind. */
      const holding = (depth, kind: string) =>
        above(depth).flatMap((rule) =>
          holds(rule[kind], ['update', call.action], user, id) ? rule : [],
        );
      const isFrozen = (depth) =>
        holding(depth, 'hidden').length + holding(depth, 'readOnly').length > 0;
      // A refusal needs a rule, and only a value that the server owns or `reject: false` is ignored.
      if (!isStored) expect([0, 1, 2].some(isFrozen)).toBe(true);
      for (const depth of isStored ? [0, 1, 2].filter(isFrozen) : [])
        expect(
          holding(depth, 'readOnly').some(
            ({ readOnly, reject }) => readOnly!.length === 0 || !reject,
          ),
        ).toBe(true);

      for (const [depth, [entity, column]] of LEVELS.entries()) {
        // A field that names `retrieve` is not in the response to a write either.
        const isWrite = asked !== 'list' && asked !== 'retrieve';
        const withheld = above(depth).some(
          (rule) =>
            rule.writeOnly ||
            holds(rule.hidden, [asked], user, id) ||
            (isWrite && rule.hidden?.includes('retrieve')),
        );
        expect(output.includes(`stored${depth}`)).toBe(!withheld);
        expect(error).not.toContain(`stored${depth}`);
        const frozen = isFrozen(depth);
        if (frozen || above(depth).some((rule) => rule.writeOnly))
          expect(error).not.toContain(`secret${depth}`);
        expect((await app.db.findOneBy<any>(entity, { id }))[column]).toBe(
          `${frozen || !isStored ? 'stored' : 'sent'}${depth}`,
        );
        tally[withheld ? 'withheld' : 'shown']++;
        tally[frozen || !isStored ? 'frozen' : 'changed']++;
      }
    },
  );
  await fc.assert(property, {
    seed: Number(process.env.SEED ?? 5),
    numRuns: Number(process.env.RUNS ?? 130),
  });
  expect(Math.min(...Object.values(tally))).toBeGreaterThan(25);
}, 3_600_000);

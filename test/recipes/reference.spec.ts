import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT } from '../support/docs.js';

const read = (path: string) => readFileSync(join(ROOT, path), 'utf8');
const report = readdirSync(join(ROOT, 'api'))
  .map((name) => read(`api/${name}`))
  .join('\n');
const reference = read('docs/reference.md');

/** The report's declarations, each with the names of its members and of their own members. */
const declarations = report
  .split(/^\/\/ @public.*\n/m)
  .slice(1)
  .map((text) => {
    const [, exported, kind, name] = /^(export )?(?:abstract )?(\w+) (\w+)/m.exec(text)!;
    const members = [...text.matchAll(/^ +(?:readonly |abstract |static )*(\w+)\??[:(<]/gm)]
      .map(([, member]) => member)
      .filter((member) => member !== 'constructor');
    return { name, kind, isExported: Boolean(exported), members, text };
  });

/** Whether a name is written as code: `name`, `@name(…)`, `name<T>`, `name.member` or `Class.name`. */
const mentions = (text: string, name: string) =>
  new RegExp(`\`(@|\\w+\\.)?${name}[\`(<.]`).test(text);

/** The sections of the reference that describe a type, or that describe the types built on it. */
function sectionsOf(name: string): string {
  const own = reference
    .split(/^## /m)
    .filter((section) => mentions(/^Types: [^]*/m.exec(section)?.[0] ?? '', name));
  if (own.length > 0) return own.join('\n');
  const users = declarations.filter(
    (other) => other.name !== name && new RegExp(`\\b${name}\\b`).test(other.text),
  );
  const described = users.filter(({ kind }) => kind === 'interface');
  const isBase = described.length > 0 && described.length === users.length;
  return isBase ? described.map((user) => sectionsOf(user.name)).join('\n') : reference;
}

it('reads the API report', () => {
  expect(declarations.find(({ name }) => name === 'ResourceOptions')?.members).toEqual(
    expect.arrayContaining(['allow', 'parent', 'relation']),
  );
});

it('lists every export in the reference', () => {
  const missing = declarations.filter(
    ({ name, isExported }) => isExported && !mentions(reference, name),
  );
  expect(missing.map(({ name }) => name)).toEqual([]);
});

it("lists every option in the reference, in its own type's section", () => {
  const missing = declarations.flatMap(({ name, members }) =>
    members
      .filter((member) => !mentions(sectionsOf(name), member))
      .map((member) => `${name}.${member}`),
  );
  expect(missing).toEqual([]);
});

it('has a doc comment on every export and option', () => {
  // Members are indented. Helper types that are not exported need no comment of their own.
  const bare = [...report.matchAll(/\(undocumented\)\n((?: |export ).*)/g)];
  expect(bare.map(([, line]) => line.trim())).toEqual([]);
});

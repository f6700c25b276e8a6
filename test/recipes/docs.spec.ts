import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expectBlock, pages, ROOT } from '../support/docs.js';

const sources = (readdirSync(join(ROOT, 'test'), { recursive: true }) as string[])
  .filter((name) => name.endsWith('.ts'))
  .map((name) => readFileSync(join(ROOT, 'test', name), 'utf8'))
  .join('\n');
const regions = [...sources.matchAll(/^( *)\/\/ #region (\S+)\n([^]*?)\n *\/\/ #endregion$/gm)];

it.each(
  regions.map(([, indent, name, code]) => [name, code.replace(new RegExp(`^${indent}`, 'gm'), '')]),
)('shows the tested code of %s', (name, code) => expectBlock(name, 'ts', code));

describe.each(pages().map(({ name, text }) => [name, text]))('%s', (name, text) => {
  it('has no example that a test does not stand behind', () => {
    const examples = [
      ...text.matchAll(
        /(?:<!-- example: (\S+) -->\n\n)?```(?:ts|http|json)\n|<!-- example: (\S+) -->/g,
      ),
    ];
    const untested = examples.filter(
      ([, one, other]) => !new RegExp(`#region ${one ?? other}\n|'${one ?? other}'`).test(sources),
    );
    expect(untested.map(([start]) => start)).toEqual([]);
  });

  it('links only to files that exist', () => {
    const targets = [...text.matchAll(/\]\((?!https?:|#)([^)#]+)/g)].map(([, target]) => target);
    expect(targets.filter((target) => !existsSync(join(ROOT, dirname(name), target)))).toEqual([]);
  });
});

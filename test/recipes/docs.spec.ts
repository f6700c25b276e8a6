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

/** The anchors that GitHub gives to a page's headings. */
function anchorsOf(path: string) {
  return [...readFileSync(path, 'utf8').matchAll(/^#+ (.*)/gm)].map(([, heading]) =>
    heading
      .toLowerCase()
      .replace(/[^\w -]/g, '')
      .replaceAll(' ', '-'),
  );
}

const named = pages().map(({ name, text }) => [name, text]);

// scripts/test-tutorial.mjs runs the tutorial's blocks from the page itself.
describe.each(named.filter(([name]) => name !== 'docs/tutorial.md'))('%s', (_, text) => {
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
});

describe.each(named)('%s', (name, text) => {
  it('links only to headings that exist', () => {
    const broken = [...text.matchAll(/\]\(([\w./-]+\.md)?#([^)]+)\)/g)].filter(
      ([, page, anchor]) =>
        !anchorsOf(page ? join(ROOT, dirname(name), page) : join(ROOT, name)).includes(anchor),
    );
    expect(broken.map(([link]) => link)).toEqual([]);
  });

  it('links only to files that exist', () => {
    const targets = [...text.matchAll(/\]\((?!https?:|#)([^)#]+)/g)].map(([, target]) => target);
    expect(targets.filter((target) => !existsSync(join(ROOT, dirname(name), target)))).toEqual([]);
  });
});

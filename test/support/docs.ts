import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { STATUS_CODES } from 'node:http';
import { join } from 'node:path';

/** The repository, which is elsewhere when the suite runs inside another app. */
export const ROOT = process.env.TEST_ROOT ?? process.cwd();

/** Every page that may hold examples. */
export function pages() {
  const docs = readdirSync(join(ROOT, 'docs'), { recursive: true }) as string[];
  const names = [
    'README.md',
    ...docs.filter((name) => name.endsWith('.md')).map((name) => `docs/${name}`),
  ];
  return names.map((name) => ({ name, text: readFileSync(join(ROOT, name), 'utf8') }));
}

/** Holds the block under `<!-- example: name -->` to a text. UPDATE_DOCS=1 rewrites it instead. */
export function expectBlock(name: string, language: string, content: string) {
  const pattern = new RegExp(
    `(<!-- example: ${name} -->\\n)(\\n\`\`\`${language}\\n[^]*?\\n\`\`\`\\n)?`,
  );
  const block = `\n\`\`\`${language}\n${content}\n\`\`\`\n`;
  const showing = pages().filter(({ text }) => pattern.test(text));
  expect({ name, shown: showing.length > 0 }).toEqual({ name, shown: true });
  for (const { name: page, text } of showing) {
    if (!process.env.UPDATE_DOCS) expect(pattern.exec(text)![2]).toBe(block);
    else
      writeFileSync(
        join(ROOT, page),
        text.replace(pattern, (_, marker) => marker + block),
      );
  }
}

/** Holds a documented request to the response that it really gets. */
export async function expectDocumented(name: string, line: string, body: unknown, response: any) {
  const isForm = body instanceof URLSearchParams;
  const sent = body === undefined ? [] : [isForm ? decodeURIComponent(`${body}`) : json(body)];
  const answer = response.body === '' ? [] : [json(response.body)];
  const status = `${response.status} ${STATUS_CODES[response.status]}`;
  expectBlock(name, 'http', [line, ...sent, '', status, ...answer].join('\n'));
}

/** JSON that stays on one line wherever it fits. */
function json(value: any, indent = '', used = 0): string {
  if (typeof value !== 'object' || value === null) return JSON.stringify(value);
  const isList = Array.isArray(value);
  const inner = `${indent}  `;
  const parts = Object.entries(value).map(([key, item]) => {
    const label = isList ? '' : `${JSON.stringify(key)}: `;
    return label + json(item, inner, label.length);
  });
  const flat = isList ? `[${parts.join(', ')}]` : `{ ${parts.join(', ')} }`.replace('{  }', '{}');
  if (!flat.includes('\n') && indent.length + used + flat.length <= 90) return flat;
  return `${isList ? '[' : '{'}\n${inner}${parts.join(`,\n${inner}`)}\n${indent}${isList ? ']' : '}'}`;
}

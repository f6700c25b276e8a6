import { validationError } from '../errors.js';
import type { SerializerLimits } from '../plan/model/limits.js';

/** One field of a form: its key, and its text or file. */
export type FormEntry = readonly [key: string, value: unknown];

/** A name, an index, or `null` for the `[]` that appends. */
type Step = string | number | null;

interface Node {
  /** What the keys that reach it make of it. They all have to agree. */
  kind?: 'value' | 'appended' | 'list' | 'object';
  readonly children: Map<string | number, Node>;
  readonly values: unknown[];
}

const STEP = /\[([^[\]]*)\]|(^|\.)([^.[\]]+)/y;

/** Builds the nested body that keys such as `items[0][name]`, `items[0].name` and `tags[]` spell. */
export function nestEntries(entries: Iterable<FormEntry>, limits: SerializerLimits): unknown {
  const root = newNode();
  let nodes = 0;
  for (const [key, value] of entries) {
    const steps = stepsOf(key, limits);
    const become = (node: Node, kind: Node['kind']): void => {
      if ((node.kind ??= kind) !== kind)
        throw validationError([key], 'invalid', 'conflicts with another key');
    };
    let node = root;
    for (const step of steps) {
      if (step === null) break;
      if (node.children.size === 0 && ++nodes > limits.objects) {
        throw validationError([], 'limit_exceeded', `expected at most ${limits.objects} objects`);
      }
      become(node, typeof step === 'number' ? 'list' : 'object');
      if (!node.children.has(step)) node.children.set(step, newNode());
      node = node.children.get(step)!;
    }
    become(node, steps.at(-1) === null ? 'appended' : 'value');
    node.values.push(value);
  }
  return valueOf(root);
}

function newNode(): Node {
  return { children: new Map(), values: [] };
}

function stepsOf(key: string, { depth, listItems }: SerializerLimits): Step[] {
  const refuse = (code: string, message: string): never => {
    throw validationError([key.slice(0, 200)], code, message);
  };
  const steps: Step[] = [];
  STEP.lastIndex = 0;
  do {
    const match = STEP.exec(key);
    if (!match || steps.at(-1) === null)
      return refuse('invalid', 'is not a key such as a[0][b], a.b or a[]');
    const text = match[1] ?? match[3];
    if (text === '__proto__') refuse('invalid', 'may not name __proto__');
    const isIndex = match[1] !== undefined && /^\d+$/.test(text);
    if (isIndex && Number(text) >= listItems)
      refuse('limit_exceeded', `expected an index below ${listItems}`);
    steps.push(isIndex ? Number(text) : text || null);
    if (steps.length > 2 * depth + 1)
      refuse('limit_exceeded', `expected at most ${depth} levels of nesting`);
  } while (STEP.lastIndex < key.length);
  return steps;
}

function valueOf({ kind, children, values }: Node): unknown {
  if (kind === 'value' || kind === 'appended') {
    return kind === 'value' && values.length === 1 ? values[0] : values;
  }
  if (kind !== 'list')
    return Object.fromEntries([...children].map(([key, node]) => [key, valueOf(node)]));
  // Gaps close up: a page that removes a row seldom renumbers the rest.
  return [...children].sort(([a], [b]) => Number(a) - Number(b)).map(([, node]) => valueOf(node));
}

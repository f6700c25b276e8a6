import { validationError } from '../../errors.js';
import { tooMany } from '../../write/input/body-limits.js';
import { DEFAULT_LIMITS, type SerializerLimits } from '../../plan/model/limits.js';

/** One field of a form: its key, and its text or file. */
export type FormEntry = readonly [key: string, value: unknown];

/** A name, an index, or `null` for the `[]` that appends. */
type Step = string | number | null;

interface Node {
  /** What the form's keys use this node as. Two keys that disagree are refused. */
  kind?: 'value' | 'appended' | 'list' | 'object';
  children?: Map<string | number, Node>;
  values?: unknown[];
}

const STEP = /\[([^[\]]*)\]|(^|\.)([^.[\]]+)/y;

/** Builds the nested body that keys such as `items[0][name]`, `items[0].name` and `tags[]` spell. */
export function nestEntries(entries: Iterable<FormEntry>, limits: SerializerLimits): unknown {
  const { values: maxValues = DEFAULT_LIMITS.values } = limits;
  const root: Node = {};
  let objects = 0;
  let values = 0;
  for (const [key, value] of entries) {
    const steps = stepsOf(key, limits);
    const become = (node: Node, kind: Node['kind']): void => {
      if ((node.kind ??= kind) !== kind)
        throw validationError([key], 'invalid', 'conflicts with another key');
    };
    let node = root;
    for (const step of steps) {
      if (step === null) break;
      if (!node.children && ++objects > limits.objects) throw tooMany(limits.objects, 'objects');
      become(node, typeof step === 'number' ? 'list' : 'object');
      const children = (node.children ??= new Map<string | number, Node>());
      if (!children.has(step)) children.set(step, {});
      node = children.get(step)!;
    }
    if (objects + ++values > maxValues) throw tooMany(maxValues, 'values');
    become(node, steps.at(-1) === null ? 'appended' : 'value');
    if (node.values) node.values.push(value);
    else node.values = [value];
  }
  return valueOf(root);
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

function valueOf({ kind, children: found, values = [] }: Node): unknown {
  if (kind === 'value' || kind === 'appended') {
    return kind === 'value' && values.length === 1 ? values[0] : values;
  }
  const children = [...(found ?? [])];
  if (kind !== 'list')
    return Object.fromEntries(children.map(([key, node]) => [key, valueOf(node)]));
  // Gaps close up: a page that removes a row seldom renumbers the rest.
  return children.sort(([a], [b]) => Number(a) - Number(b)).map(([, node]) => valueOf(node));
}

import type { World } from './declarations.js';
import type { Dice } from './dice.js';
import { GUESS, IDS } from './schema.js';

/**
 * A request to one operation of the OpenAPI document, which has every route of the route table.
 * With `rowId` it is a plain one for that row, which only the rules can refuse.
 */
export function requestFor(
  dice: Dice,
  world: World,
  verb: string,
  path: string,
  operation,
  rowId?: number,
) {
  const id = () => dice.pick(1, 1, 1, 2, 99, ...IDS);
  const ownId = () => rowId ?? id();
  const text = () => dice.pick(GUESS, GUESS, GUESS.slice(0, 2), 'n1', 'open', 'other');
  const values = () =>
    dice.some({ name: text(), secret: text(), note: text(), orgId: dice.pick(1, 2) });
  const change = (item: () => unknown) =>
    dice.pick<unknown>(dice.few(item), { add: dice.few(item) }, { remove: dice.few(item) });
  const child = (more = {}) => ({ ...dice.some({ id: id() }), ...values(), ...more });
  const { hasLikes } = world.description;
  const doc = (): object => ({
    ...values(),
    ...(world.description.hasVariants && verb === 'post' && { kind: dice.pick('memo', 'brief') }),
    ...dice.some(
      {
        owner: id(),
        lines: change(child),
        tags: change(() => dice.pick('n1', 'n3', 'n4', 'n5', 'n7', 'new')),
        fans: change(id),
        prefs: dice.pick<unknown>(null, dice.some({ theme: text(), secret: text() })),
        ...dice.pick({ cover: dice.pick<unknown>(null, values()) }, { coverName: text() }),
        ...(hasLikes ? { likes: change(() => child({ person: id() })) } : { likers: change(id) }),
      },
      4,
    ),
  });

  const spellKeys = (value: any) => {
    if (typeof value !== 'object' || value === null) return value;
    if (Array.isArray(value)) return value.map(spellKeys);
    const keyOf = (key) => (key === 'add' || key === 'remove' ? key : world.spell(key));
    return Object.fromEntries(
      Object.entries(value).map(([key, item]) => [keyOf(key), spellKeys(item)]),
    );
  };

  const filled = path.replace(/\{(\w+)\}/g, (_, name) => {
    if (rowId && name === 'docId') return rowId === 2 ? '2' : '1';
    if (!rowId && dice.oneIn(20)) return dice.pick('x', '-1', '3000000000', '%00');
    // A hidden row holds on to its slug, so a PUT that could create one names none that differs.
    if (name === 'slug') return `s${verb === 'put' ? dice.pick(1, 2, 3, 4, 5, 99) : ownId()}`;
    return String(ownId());
  });
  const query = new URLSearchParams();
  const documented = (operation.parameters ?? []).filter((one) => one.in === 'query');
  const keyOf = (name: string) =>
    name === world.spell('slug') || name === 'slug' ? `s${ownId()}` : ownId();
  for (const { name, schema, required } of documented) {
    if (required)
      for (const key of [keyOf(name), ...dice.few(() => keyOf(name), 1)])
        query.append(name, String(key));
    if (required || rowId === 1 || (rowId && verb !== 'get')) continue;
    if (!dice.oneIn(Math.max(documented.length / 2, 5))) continue;
    const isNumber = (schema.items ?? schema).type === 'integer';
    const special = {
      fields: ['id,secret', 'id,name', 'owner.secret', 'lines.secret'],
      expand: ['owner'],
      _sort: ['id', 'secret'],
      _order: ['desc'],
      ordering: ['secret', '-secret', 'owner.secret', '-owner.note', '-lineCount'],
      above: ['1', '3000000000'],
      dryRun: ['true', 'true', 'false'],
      timeZone: ['utc'],
    }[name];
    if (name === 'dryRun') query.set(name, dice.pick(...special!));
    else
      query.set(
        name,
        special ? world.spell(dice.pick(...special)) : isNumber ? String(id()) : text(),
      );
  }
  if (path === '/docs' && verb === 'get' && rowId !== 1 && dice.oneIn(2)) {
    const name = dice.pick('secret', 'owner.secret', 'lines.secret');
    const prefix = Array.isArray(world.docOptions.filters) ? '' : 'by_';
    query.set(
      `${prefix ? prefix + name : world.spell(name)}__${dice.pick('startswith', 'contains', 'ne')}`,
      dice.pick(GUESS, 'zq'),
    );
  }

  let body: unknown;
  if (operation.requestBody) {
    const isLine = /lines|covers/.test(path);
    const row = () =>
      isLine
        ? values()
        : path.startsWith('/folders')
          ? { ...values(), docs: dice.few(() => ({ id: id(), ...doc() })) }
          : doc();
    body =
      verb === 'post' && dice.oneIn(5) ? [row(), row()] : dice.oneIn(4) ? { secret: GUESS } : row();
    if (path.endsWith('/stamp')) body = dice.pick({}, { name: text() }, { owner: id() }, values());
    if (path.endsWith('/import') || (verb === 'patch' && !path.endsWith('}'))) {
      const key = !isLine && 'lookup' in world.docOptions ? 'slug' : 'id';
      // An import creates the row of an unknown key, and a hidden row holds on to its slug.
      const named = () =>
        verb === 'post' && key === 'slug' ? `s${dice.pick(1, 2, 3, 4, 5, 99)}` : keyOf(key);
      const item = () => ({ ...row(), [key]: named() });
      body = rowId ? [item()] : dice.few(item);
    }
    body = spellKeys(body);
    if (
      path.startsWith('/docs') &&
      !isLine &&
      world.docOptions.envelope &&
      !path.endsWith('/import')
    )
      body = { data: body };
  }
  return {
    line: `${verb.toUpperCase()} ${filled}${query.size > 0 ? `?${query}` : ''}`,
    url: filled,
    body,
    sendsTag: !rowId && !dice.oneIn(4),
    isAnonymous: !rowId && dice.oneIn(15),
  };
}

/** A refused request without the keys that it was refused for, if it has any of them. */
export function withoutRefusedKeys(request, issues: { path: (string | number)[] }[] = []) {
  if (request.body === undefined) return undefined;
  const body = structuredClone(request.body);
  for (const { path } of issues) {
    // An item of a list goes with its whole field.
    const at = path.findLastIndex(
      (key) => typeof key === 'string' && key !== 'add' && key !== 'remove',
    );
    const owner = path
      .slice(0, at)
      .reduce((inner, key) => inner?.[key], path[0] === 'data' ? body : (body.data ?? body));
    if (at >= 0 && owner) delete owner[path[at]];
  }
  return JSON.stringify(body) === JSON.stringify(request.body) ? undefined : { ...request, body };
}

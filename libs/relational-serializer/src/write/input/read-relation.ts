import { primaryLookup } from '../../plan/compile/content/link.js';
import {
  type Field,
  type LookupPart,
  type ReferenceLink,
  type RelationContent,
  targetTableOf,
} from '../../plan/model/plan.js';
import type { BodyPath } from '../../values/issues.js';
import {
  isNil,
  isObject,
  isPlainObject,
  own,
  pathReader,
  sameValue,
} from '../../values/objects.js';
import { invalid, Problem } from '../../values/problem.js';
import { unicodeKeys } from '../../values/types/text.js';
import { countRelatedRows } from './body-limits.js';
import { fromForm } from './form-values.js';
import { NOT_NULL } from './read-value.js';
import type { InputContext, Item, Reference, RelationInput } from './row-input.js';

const NOT_A_LIST = invalid('expected a list, or { "add": [...], "remove": [...] }');

/** Splits a relation's value into items, without looking inside them. */
export function readRelation(
  inputContext: InputContext,
  { many }: RelationContent,
  value: unknown,
  bodyPath: BodyPath,
): RelationInput | Problem {
  const sent = fromForm(inputContext, value, many ? 'list' : 'object', bodyPath);
  if (!many) {
    if (sent !== null) countRelatedRows(inputContext, 1);
    return {
      bodyPath,
      replaces: true,
      items: sent === null ? [] : [{ bodyPath, sent }],
      removed: [],
    };
  }
  if (sent === null) return NOT_NULL;
  const itemsOf = (list: unknown[], at: BodyPath): Item[] => {
    countRelatedRows(inputContext, list.length);
    return list.map((item, index) => ({ bodyPath: at.at(index), sent: item }));
  };
  if (Array.isArray(sent))
    return { bodyPath, replaces: true, items: itemsOf(sent, bodyPath), removed: [] };

  const keys = isPlainObject(sent) ? Object.keys(sent) : [];
  if (keys.length === 0 || keys.some((key) => key !== 'add' && key !== 'remove')) return NOT_A_LIST;
  const lists: Item[][] = [];
  for (const key of ['add', 'remove']) {
    const given = own(sent as Record<string, unknown>, key);
    const list = given === undefined ? [] : fromForm(inputContext, given, 'list', bodyPath.at(key));
    if (!Array.isArray(list)) return invalid('expected a list').at(key);
    lists.push(itemsOf(list, bodyPath.at(key)));
  }
  return { bodyPath, replaces: false, items: lists[0], removed: lists[1] };
}

/** Whether an object for a to-one has an emptied key, or no value at all. */
export function isEmptyReference({ many, link }: RelationContent, sent: unknown): boolean {
  if (many || link?.kind !== 'reference' || !isPlainObject(sent)) return false;
  const isBlank = (value: unknown): boolean => value === null || value === '';
  return (
    Object.values(sent).every(isBlank) ||
    (!link.resolve && link.lookup.every(({ names }) => isBlank(pathReader(names)(sent))))
  );
}

/** Reads the key in a reference: the key itself, an object that holds it, or a URL. */
export function readReference(
  inputContext: InputContext,
  field: Field,
  item: Item,
  fromServer = false,
): Reference | Problem {
  const content = field.content as RelationContent;
  const link = content.link as ReferenceLink;
  const target = targetTableOf(content.relationQuery);
  const isSlug = content.item.kind === 'value' && !content.expanded;
  const sent = isSlug ? item.sent : fromForm(inputContext, item.sent, 'object', item.bodyPath);
  if (isNil(sent)) return NOT_NULL;
  if (fromServer && isObject(sent)) {
    const key = target.primary.map((column) => column.read(sent));
    const lookup = primaryLookup(target);
    if (target.isEntity(sent) && !key.some(isNil))
      return { ...item, lookup, keys: [key], entity: sent };
    if (!key.some(isNil)) return keyed(item, lookup, key);
  }
  if (link.resolve) return { bodyPath: item.bodyPath, sent, lookup: link.lookup, keys: [] };
  if (link.url && !fromServer) return fromUrl(inputContext, link, item);
  const { lookup } = link;
  if (!isObject(sent) || sent instanceof Date) {
    return lookup.length === 1 ? keyed(item, lookup, [sent]) : holding(lookup);
  }
  // A related row on the way may be given as its one value, as in { "user": "ann" }.
  const parts = lookup.map(({ names, declaredNames = names }) =>
    (fromServer ? declaredNames : names).reduce<unknown>(
      (at, name) => (isObject(at) ? own(at, name) : at),
      sent,
    ),
  );
  return parts.some(isNil) ? holding(lookup) : keyed(item, lookup, parts);
}

function holding(lookup: readonly LookupPart[]): Problem {
  const names = lookup.map(({ names: path }) => path.join('.')).join(' and ');
  return invalid(
    lookup.length === 1
      ? `expected the ${names}, or an object that holds it`
      : `expected an object with ${names}`,
  );
}

function keyed(item: Item, lookup: readonly LookupPart[], parts: unknown[]): Reference | Problem {
  const key = lookup.map(({ value }, index) => value.parse(parts[index]));
  const problem = key.find((part) => part instanceof Problem);
  if (problem) return problem;
  // A row stored in another Unicode form, or a UUID stored in capitals, is shown that way.
  const typed = key.map((part, index) => {
    const { kind } = lookup[index].value.type;
    const spelling = parts[index];
    return (kind === 'text' || kind === 'uuid') && String(spelling).trim() === spelling
      ? spelling
      : part;
  });
  const others = unicodeKeys(typed).filter((other) => !sameValue(other, key));
  // The form that is tried first comes first, and the one that a new row would get comes last.
  const keys =
    others.length === 0 ? [key] : [typed, ...others.filter((other) => other !== typed), key];
  return { bodyPath: item.bodyPath, sent: item.sent, lookup, keys };
}

function fromUrl(
  { settings, context }: InputContext,
  link: ReferenceLink,
  item: Item,
): Reference | Problem {
  const template = link.url!;
  const routes = typeof item.sent === 'string' ? settings.links.toRoutes(item.sent, context) : [];
  for (const route of routes) {
    const segments = decoded(route.split('/').slice(1));
    const matches =
      segments?.length === template.length &&
      template.every(
        (part, index) =>
          typeof part === 'object' ||
          segments[index] === (typeof part === 'string' ? part : String(part(context))),
      );
    if (!matches) continue;
    return keyed(
      item,
      link.lookup,
      segments.filter((_, index) => typeof template[index] === 'object'),
    );
  }
  const pattern = template.map((part) => (typeof part === 'string' ? part : '…')).join('/');
  return invalid(`expected a URL such as ${settings.links.toUrl(`/${pattern}`)}`);
}

function decoded(segments: string[]): string[] | undefined {
  try {
    return segments.map(decodeURIComponent);
  } catch {
    return undefined;
  }
}

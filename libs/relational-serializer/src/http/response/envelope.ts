import { SerializerConfigError, validationError } from '../../errors.js';
import { assertOptions } from '../../plan/compile/check-options.js';
import type { Settings } from '../../plan/model/settings.js';
import type { Page } from '../../read/list/page.js';
import type { Paging } from '../../read/list/paging/paging.js';
import { type AnyObject, flatMap, isObject, own, writePath } from '../../values/objects.js';

/**
 * Where the parts of a request and a response go. Each is a key or a dotted path.
 *
 * @example
 * envelope: { body: 'item', row: 'item', rows: 'items', count: 'meta.total' }
 */
export interface EnvelopeOptions {
  /** Where a request has its row. Without it, the row is the body. */
  body?: string;
  /** Where a response has its one row. Without it, the row is the response. */
  row?: string;
  /** Where a response has its list. Without it, the list is the response. */
  rows?: string;
  /** Where a list has the number of all its rows. Without it, the rows are not counted. */
  count?: string;
  /** Where a list has the URL of its next page. Without it, that is not sent. */
  next?: string;
  /** Where a list has the URL of its previous page. Without it, that is not sent. */
  previous?: string;
}

const LIST_PARTS = ['count', 'next', 'previous', 'rows'] as const;

/** A part of a list's response. */
export type ListPart = (typeof LIST_PARTS)[number];

const LINKED = { next: 'next', previous: 'previous', rows: 'results' };
const COUNTED = { count: 'count', ...LINKED };
const DEFAULTS = { offset: COUNTED, page: COUNTED, cursor: LINKED, none: {} };

/** The envelope of a page: the app's, or else the default of its paging style. */
export function listEnvelope(
  envelope: EnvelopeOptions | undefined,
  style: Paging['style'],
): EnvelopeOptions {
  return envelope ?? DEFAULTS[style];
}

/** The parts that an envelope names for a list, each with its path, in the order they were written. */
export function listPartsOf(envelope: EnvelopeOptions): [ListPart, string[]][] {
  return flatMap(Object.keys(envelope) as ListPart[], (part): [ListPart, string[]][] =>
    LIST_PARTS.includes(part) && envelope[part] ? [[part, envelope[part].split('.')]] : [],
  );
}

/** Puts one row where an envelope wants it. */
export function wrapRow({ row: path }: EnvelopeOptions, row: unknown): unknown {
  return path?.split('.').reduceRight((inner, key) => ({ [key]: inner }), row) ?? row;
}

/** Puts a list, and what is known of its pages, where an envelope wants them. */
export function wrapList(
  envelope: EnvelopeOptions,
  rows: unknown,
  page: Omit<Page<unknown>, 'results'>,
): unknown {
  if (envelope.rows === undefined) return rows;
  const wrapped: AnyObject = {};
  for (const [part, path] of listPartsOf(envelope))
    writePath(wrapped, path, part === 'rows' ? rows : page[part]);
  return wrapped;
}

/** Takes the row out of a request's envelope. `read` gives the object that a form spells as JSON text. */
export function unwrapBody(
  envelope: EnvelopeOptions | undefined,
  body: unknown,
  unknownFields: Settings['unknownFields'],
  read: (held: unknown) => unknown,
): unknown {
  const path = envelope?.body;
  let value = body;
  for (const key of path?.split('.') ?? []) {
    const holder = isObject(value) ? value : {};
    value = read(own(holder, key));
    if (value === undefined)
      throw validationError([], 'required', `expected the row under "${path}"`, { key: path });
    if (unknownFields === 'reject' && Object.keys(holder).length > 1)
      throw validationError([], 'unknown_field', `expected nothing beside "${path}"`, {
        key: path,
      });
  }
  return value;
}

/** Refuses an envelope whose parts cannot all be sent. */
export function assertEnvelope(envelope: EnvelopeOptions, owner: string): void {
  const culprit = `${owner}.envelope`;
  const refuse = (cause: string, remedy: string): never => {
    throw new SerializerConfigError(culprit, cause, remedy);
  };
  if (typeof envelope !== 'object') refuse('it is not an object', "Write it like { row: 'data' }");
  assertOptions(envelope, ['body', 'row', ...LIST_PARTS], culprit);
  for (const [part, path] of Object.entries(envelope) as [string, unknown][]) {
    const isPath = typeof path === 'string' && path.split('.').every((key) => key && !(key in {}));
    if (path !== undefined && !isPath)
      refuse(`\`${part}\` is not a key`, "Give a key or a dotted path, such as 'meta.total'");
  }
  const parts = listPartsOf(envelope);
  for (const [part, path] of parts) {
    if (envelope.rows === undefined)
      refuse(`a bare list has no place for \`${part}\``, 'Name `rows` too');
    const clash = parts.find(
      ([other, inner]) => other !== part && path.every((key, index) => key === inner[index]),
    );
    if (clash) refuse(`\`${part}\` and \`${clash[0]}\` overlap`, 'Give each a path of its own');
  }
}

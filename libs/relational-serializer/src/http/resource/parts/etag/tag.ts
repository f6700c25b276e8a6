import { createHash, createHmac } from 'node:crypto';
import type { KeySource } from '../../../../read/list/paging/cursor-page.js';
import { partition } from '../../../../values/objects.js';
import type { Leaf, RowState } from './row-state.js';

/**
 * What `If-Match` compares of an ETag: the row's writable state. The body's digest follows it in the
 * header, and only `If-None-Match` compares that.
 */
export interface Tag {
  /** The fields that every route of the DTO shows alike. */
  readonly common: string;
  /** Each other field, by a digest of its path. It counts where both routes have it. */
  readonly parts: ReadonlyMap<string, string>;
  /** The rows on which a predicate makes a field read-only, by a digest of its path. */
  readonly frozen: ReadonlyMap<string, string>;
}

/** A proxy that compresses a response marks its tag as weak, or adds to its end. The data is the same. */
const FORMAT = /^(?:W\/)?"([\w-]+)((?:~[\w-]+)*)((?:![\w-]+)*)\./;
const KEY_LENGTH = 6;

function digest(value: unknown, length = 22): string {
  return createHash('sha256')
    .update(JSON.stringify(value) ?? '')
    .digest('base64url')
    .slice(0, length);
}

/** The tag of a row's state. A value that the user may not read enters it under the secret. */
export function tagOf({ leaves, frozen, row }: RowState, secret: KeySource): Tag {
  const { table } = row;
  const keyed = (value: unknown): string =>
    createHmac('sha256', secret.keyFor('etag', true))
      .update(JSON.stringify([table.label, row.identity(), value]))
      .digest('base64url');
  const contentOf = ({ path, readable, unreadable }: Leaf): unknown[] =>
    unreadable.length > 0 ? [path, readable, keyed([path, unreadable])] : [path, readable];
  const [common, others] = partition(leaves, ({ part }) => part === undefined);
  return {
    common: digest(common.map(contentOf)),
    parts: new Map(
      others.map((leaf) => [digest(leaf.part, KEY_LENGTH), digest(contentOf(leaf), 12)]),
    ),
    frozen: new Map([...frozen].map(([path, rows]) => [digest(path, KEY_LENGTH), digest(rows, 6)])),
  };
}

/** The value of an `ETag` header. */
export function formatTag({ common, parts, frozen }: Tag, body: unknown): string {
  const list = (mark: string, entries: Tag['parts']): string =>
    [...entries].map(([key, value]) => mark + key + value).join('');
  return `"${common}${list('~', parts)}${list('!', frozen)}.${digest(body)}"`;
}

/** Whether a client's tag is one of a response, perhaps as a compressing proxy has changed it. */
export function isSameTag(sent: string, tag: string): boolean {
  return sent.replace(/^W\//, '').startsWith(tag.slice(0, -1));
}

/** Reads a tag that a client sent. */
export function parseTag(text: string): Tag | undefined {
  const [, common, parts, frozen] = FORMAT.exec(text) ?? [];
  const read = (list: string): Tag['parts'] =>
    new Map(
      list
        .split(/[~!]/)
        .slice(1)
        .map((entry) => [entry.slice(0, KEY_LENGTH), entry.slice(KEY_LENGTH)]),
    );
  return common === undefined ? undefined : { common, parts: read(parts), frozen: read(frozen) };
}

/** Whether a row is as it was when a client got its tag, as far as both routes show it. */
export function matches(sent: Tag, now: Tag): boolean {
  return (
    sent.common === now.common &&
    [...now.parts].every(([key, value]) => (sent.parts.get(key) ?? value) === value)
  );
}

/** Whether a field has become read-only on some row since a client got its tag. */
export function isNewlyFrozen(sent: Tag, now: Tag, path: string): boolean {
  const key = digest(path, KEY_LENGTH);
  return now.frozen.has(key) && now.frozen.get(key) !== sent.frozen.get(key);
}

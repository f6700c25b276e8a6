import { createCipheriv, createDecipheriv, createHmac } from 'node:crypto';
import { isObject } from '../../../values/objects.js';

/** A row's value in one sort key, exactly as the database has it. Bytes are in base64. */
export type KeyValue = string | number | null | { bytes: string };

/** A place in an ordered list, and the way to go from there. */
export interface Cursor {
  readonly values: readonly KeyValue[];
  readonly isBackward: boolean;
  /** Whether a row that has exactly these values is on the page. */
  readonly isInclusive: boolean;
}

const CIPHER = 'aes-256-gcm';
const [NONCE_BYTES, TAG_BYTES] = [12, 16];
/** A cursor's length says no more of its values than this. */
const PADDING = 32;

/** Encrypts a cursor. It opens only with the same key and for the same ordering. */
export function sealCursor(cursor: Cursor, ordering: string, key: Buffer): string {
  const json = JSON.stringify([
    Number(cursor.isBackward),
    Number(cursor.isInclusive),
    cursor.values,
  ]);
  const padded = Buffer.alloc(Math.ceil(Buffer.byteLength(json) / PADDING) * PADDING, ' ');
  padded.write(json);
  // A nonce made from the content gives one place one URL, which caches can use.
  const digest = createHmac('sha256', key).update(ordering).update(padded).digest();
  const nonce = digest.subarray(0, NONCE_BYTES);
  const cipher = createCipheriv(CIPHER, key, nonce).setAAD(Buffer.from(ordering));
  const sealed = Buffer.concat([cipher.update(padded), cipher.final()]);
  return Buffer.concat([nonce, cipher.getAuthTag(), sealed]).toString('base64url');
}

/** Decrypts a cursor. One that is damaged or belongs to another ordering gives `undefined`. */
export function openCursor(token: string, ordering: string, key: Buffer): Cursor | undefined {
  const bytes = Buffer.from(token, 'base64url');
  if (bytes.toString('base64url') !== token) return undefined;
  try {
    const nonce = bytes.subarray(0, NONCE_BYTES);
    const decipher = createDecipheriv(CIPHER, key, nonce, { authTagLength: TAG_BYTES })
      .setAAD(Buffer.from(ordering))
      .setAuthTag(bytes.subarray(NONCE_BYTES, NONCE_BYTES + TAG_BYTES));
    const sealed = bytes.subarray(NONCE_BYTES + TAG_BYTES);
    const json = Buffer.concat([decipher.update(sealed), decipher.final()]).toString();
    const [backward, inclusive, values] = JSON.parse(json) as [number, number, unknown[]];
    // The key of a cursor that holds nothing hidden may be public, so its content is still input.
    if (!values.every(isKeyValue)) return undefined;
    return { values, isBackward: backward === 1, isInclusive: inclusive === 1 };
  } catch {
    return undefined;
  }
}

function isKeyValue(value: unknown): value is KeyValue {
  if (isObject(value)) return typeof value.bytes === 'string';
  return value === null || typeof value === 'string' || Number.isFinite(value);
}

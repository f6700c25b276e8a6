import iconv from 'iconv-lite';
import { countJsonValues, tooMany } from '../../write/input/body-limits.js';
import { emptyBody, malformed, unsupported } from './errors.js';
import type { FormEntry } from './form-keys.js';
/** Turns bytes into text. Those that do not fit their charset are refused, since they would be stored garbled. */
export function decodeText(bytes: Buffer, charset = 'utf-8'): string {
  if (!iconv.encodingExists(charset))
    throw unsupported(`the charset ${JSON.stringify(charset)} is not supported; send UTF-8`);
  const text = iconv.decode(bytes, charset);
  if (!text.includes('\uFFFD')) return text;
  throw malformed(
    `the body is not valid ${charset.toUpperCase()}; send UTF-8, or name its charset in Content-Type`,
  );
}

/** Parses JSON that the app has no parser for. Its error gives a position and, unlike the engine's, none of the text. */
export function parseJson(bytes: Buffer, charset: string | undefined, maxValues: number): unknown {
  return parseJsonString(decodeText(bytes, charset), maxValues);
}

/** The same for JSON that is text already. */
export function parseJsonString(text: string, maxValues: number): unknown {
  if (text.trim() === '') throw emptyBody();
  if (text.length > maxValues && countJsonValues(text) > maxValues)
    throw tooMany(maxValues, 'values');
  try {
    return JSON.parse(text);
  } catch (error) {
    const position = /at position \d+/.exec((error as Error).message)?.[0];
    throw malformed(`the body is not valid JSON${position ? ` ${position}` : ''}`);
  }
}

/** Turns CRLF, which browsers send for every line break of a form, into LF. */
export function formText(text: string): string {
  if (!text.includes('\r\n')) return text;
  // `replaceAll` would take tens of bytes of heap for each of millions of line breaks.
  const units = Buffer.from(text, 'utf16le');
  let length = 0;
  for (let at = 0; at < text.length; at++) {
    if (text[at] !== '\r' || text[at + 1] !== '\n')
      length = units.writeUInt16LE(text.charCodeAt(at), length);
  }
  return units.toString('utf16le', 0, length);
}

/** Splits a urlencoded body into its fields. */
export function* urlencodedEntries(bytes: Buffer, charset?: string): Iterable<FormEntry> {
  // One character for each byte, since escapes have to be undone before the charset applies.
  const body = bytes.toString('latin1');
  if (/^\s*(\{|\[\s*[{"])/.test(body))
    throw unsupported('the body looks like JSON; send it with Content-Type: application/json');
  const decode = (escaped: string): string => {
    const plain = escaped
      .replaceAll('+', ' ')
      .replace(/%([0-9a-f]{2})/gi, (_, hex: string) => String.fromCharCode(parseInt(hex, 16)));
    return formText(decodeText(Buffer.from(plain, 'latin1'), charset));
  };
  let isEmpty = true;
  for (const [pair] of body.replace(/\r?\n$/, '').matchAll(/[^&]+/g)) {
    isEmpty = false;
    const split = pair.includes('=') ? pair.indexOf('=') : pair.length;
    yield [decode(pair.slice(0, split)), decode(pair.slice(split + 1))];
  }
  if (isEmpty) throw emptyBody();
}

import { isAscii, isUtf8 } from 'node:buffer';
import iconv from 'iconv-lite';
import { malformed, unsupported } from './errors.js';

/** The charset that the first bytes give away: a byte-order mark, or the zeros of UTF-16. */
export function markedCharset(bytes: Buffer): string | undefined {
  const start = bytes.toString('hex', 0, 4);
  if (start.startsWith('efbbbf')) return 'utf-8';
  if (/^(fffe0000|0000feff|..000000|000000..)$/.test(start)) return 'utf-32';
  if (/^(fffe|(?!00)..00)/.test(start)) return 'utf-16le';
  return /^(feff|00(?!00))/.test(start) ? 'utf-16be' : undefined;
}

/** Decodes text. It never guesses a legacy charset, and refuses bytes that would come out garbled. */
export function decodeText(bytes: Buffer, label = 'utf-8'): string {
  const charset = canonical(label);
  if (charset === 'utf-8') {
    if (isUtf8(bytes)) return bytes.toString('utf8').replace(/^\uFEFF/, '');
    throw malformed('the body is not valid UTF-8; send UTF-8, or name its charset in Content-Type');
  }
  const isWide = charset.startsWith('utf-');
  if (!isWide && !isAscii(bytes) && isUtf8(bytes)) {
    throw malformed(`the body is declared as ${charset}, but its bytes are UTF-8`);
  }
  // Node's own decoder reads windows-1252 as Latin-1 in some releases.
  const text = iconv.decode(bytes, charset);
  if (!text.includes('\uFFFD') && !(isWide && bytes.length % 2 === 1)) return text;
  throw malformed(`the body is not valid ${charset}`);
}

function canonical(label: string): string {
  if (/^utf-?8$/i.test(label)) return 'utf-8';
  if (/^utf-32([bl]e)?$/i.test(label)) return label.toLowerCase();
  try {
    const { encoding } = new TextDecoder(label);
    if (iconv.encodingExists(encoding)) return encoding;
  } catch {
    // The refusal below covers a label that is no charset.
  }
  throw unsupported(`the charset ${JSON.stringify(label)} is not supported; send UTF-8`);
}

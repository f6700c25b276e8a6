import { isNil } from '../../../values/objects.js';
import { listType } from '../../../values/types/structured.js';
import type { Codec, CodecContext } from '../../codecs/codec.js';

const HYDRATED_BY_ITEM: unknown[] = ['enum', 'simple-enum', 'hstore', 'cube', Number, Boolean];

/** An array of any type. Each item is bound as a column of that type would be. */
export function postgresArray(item: Codec, { column, prepare, hydrate }: CodecContext): Codec {
  const delimiter = column.type === 'box' ? ';' : ',';
  const bindItem = item.bind ?? prepare;
  const isFlat = item.type.kind !== 'list' && item.type.kind !== 'json';
  const bind = (value: unknown): unknown =>
    Array.isArray(value)
      ? value.map((one: unknown) =>
          isNil(one) ? null : isFlat && Array.isArray(one) ? bind(one) : bindItem(one),
        )
      : value;
  // The driver puts commas between the items of every array.
  const bindBoxes = (value: unknown): unknown =>
    Array.isArray(value) ? `{${value.map(quoted).join(delimiter)}}` : value;
  const hydrateItems = (stored: unknown): unknown[] =>
    (Array.isArray(stored) ? stored : splitArray(String(stored), delimiter)).map((one: unknown) =>
      Array.isArray(one) ? hydrateItems(one) : hydrate(one),
    );
  return {
    type: listType(item.type, { split: (text) => splitArray(text, delimiter) }),
    bind: delimiter === ',' ? bind : bindBoxes,
    // TypeORM splits these at every comma, or takes the whole array for one value.
    hydrate: HYDRATED_BY_ITEM.includes(column.type) ? hydrateItems : undefined,
    ...(item.readArray && { select: item.select, read: item.readArray, selectsDigits: true }),
    normalizes: item.normalizes,
    comparable:
      item.comparable &&
      ((expression) =>
        column.type === 'json'
          ? `CAST(${expression} AS jsonb[])`
          : `CAST(CAST(${expression} AS ${String(column.type)}[]) AS text)`),
  };
}

function quoted(item: unknown): string {
  return isNil(item) ? 'NULL' : `"${String(item).replace(/["\\]/g, '\\$&')}"`;
}

/** Splits `{a,"b c",NULL}`, which is how the driver gives an array of a type that it does not know. */
function splitArray(text: string, delimiter: string): unknown[] {
  const tokens = new RegExp(`[{}]|"(?:[^"\\\\]|\\\\.)*"|[^{}"${delimiter}]+`, 'gs');
  const open: unknown[][] = [[]];
  for (const [token] of text.slice(text.indexOf('{')).matchAll(tokens)) {
    const list = open[open.length - 1];
    if (token === '{') list.push(open[open.push([]) - 1]);
    else if (token === '}') open.pop();
    else if (token.startsWith('"')) list.push(token.slice(1, -1).replace(/\\(.)/gs, '$1'));
    else list.push(token === 'NULL' ? null : token);
  }
  return open[0][0] as unknown[];
}

import { readFile } from 'node:fs/promises';
import type { SerializerLimits } from '../../plan/model/limits.js';
import { isObject, listOf } from '../../values/objects.js';
import { UploadedFile } from '../../values/uploaded-file.js';
import { tooMany } from '../../write/input/body-limits.js';
import type { FormEntry } from './form-keys.js';
import { formText } from './parsers.js';

interface MulterFile {
  fieldname: string;
  originalname: string;
  mimetype: string;
  buffer?: Buffer;
  path?: string;
}

/** What multer leaves on a request. */
export interface MulterResult {
  body?: unknown;
  file?: MulterFile;
  files?: MulterFile[] | Record<string, MulterFile[]>;
}

/** The fields of a form that the app's own multer, or its urlencoded parser, has read already. */
export function parsedFields({ body }: MulterResult): FormEntry[] {
  return [...flatten(body, '')];
}

/** The fields and files of such a form. Their sizes are for multer's own limits to bound. */
export async function multerEntries(
  result: MulterResult,
  limits: SerializerLimits,
): Promise<FormEntry[]> {
  const { file, files = [] } = result;
  const all = [...listOf(file), ...Object.values<MulterFile | MulterFile[]>(files).flat()];
  if (all.length > limits.files) throw tooMany(limits.files, 'files');
  const entries = parsedFields(result);
  for (const found of all) {
    const buffer =
      found.buffer ?? (found.path === undefined ? undefined : await readFile(found.path));
    if (buffer)
      entries.push([found.fieldname, new UploadedFile(found.originalname, found.mimetype, buffer)]);
  }
  return entries;
}

function* flatten(value: unknown, key: string): Iterable<FormEntry> {
  if (typeof value === 'string') yield [key, formText(value)];
  // Middleware may have made a number or a boolean of a value.
  else if (key && (typeof value !== 'object' || value === null || value instanceof Date))
    yield [key, value];
  if ((!isObject(value) && !Array.isArray(value)) || Buffer.isBuffer(value)) return;
  for (const [name, item] of Object.entries(value)) {
    // Multer leaves a key that it cannot nest, such as `items[0].name`, whole.
    yield* flatten(item, key === '' ? name : key.endsWith('[]') ? key : `${key}[${name}]`);
  }
}

import type { UploadOptions } from '../../decorators/field-options.js';
import { isHttpException } from '../../errors.js';
import { hasPredicates, isReadableOn } from '../../plan/access/field-access.js';
import type { Field, ValueContent } from '../../plan/model/plan.js';
import { toJson } from '../../values/format.js';
import type { BodyPath } from '../../values/issues.js';
import { type AnyObject, isEchoOf, isNil, sameValue } from '../../values/objects.js';
import { invalid, Problem } from '../../values/problem.js';
import { UploadedFile } from '../../values/uploaded-file.js';
import { fromForm } from './form-values.js';
import type { FieldValue, InputContext } from './row-input.js';

/** The refusal of a null. */
export const NOT_NULL = new Problem('null', 'may not be null');

/** The refusal of a value that is left out. */
export const REQUIRED = new Problem('required', 'is required');

/** Runs a field's `@Transform`. One that trips over the client's value has refused that value. */
export function transformed(field: Field, sent: unknown, body: AnyObject): unknown {
  if (!field.transformInput) return sent;
  try {
    return field.transformInput(sent, body);
  } catch (error) {
    if (isHttpException(error)) throw error;
    return invalid('is not of the expected form');
  }
}

/**
 * Reads a single value, and gives nothing for one that is to be ignored. `stored` is the row that
 * has the present value, and `owner` the row that has the field.
 */
export function readValue(
  inputContext: InputContext,
  field: Field,
  content: ValueContent,
  body: AnyObject,
  parentPath: BodyPath,
  stored: AnyObject | undefined,
  owner = stored,
): FieldValue | Problem | undefined {
  let sent = body[field.name];
  // Whether a value that the user cannot read has changed would tell them whether they guessed it.
  const comparable =
    stored !== undefined &&
    (hasPredicates(field) ? isReadableOn(field, inputContext.context, owner!) : !field.writeOnly);
  const current = comparable ? content.read(stored) : undefined;
  // What was shown is accepted as it is, even where it would not pass as new input.
  if (comparable && isEchoOf(sent, shownValue(field, content, stored, owner))) {
    const shown = field.transformOutput ? undefined : sentForRules(field, content, sent, current);
    return { field, parentPath, value: current, changed: false, sent: shown };
  }
  if (inputContext.form) {
    sent = fromForm(
      inputContext,
      sent,
      content.upload ? 'binary' : content.type.kind,
      parentPath.at(field.name),
    );
  }
  sent = transformed(field, sent, body);
  if (sent === undefined || sent instanceof Problem) return sent;
  let value: unknown = null;
  if (sent !== null) value = content.upload ? readFile(content.upload, sent) : content.parse(sent);
  else if (!field.nullable) return NOT_NULL;
  if (value instanceof Problem) return value;
  const isMasked = field.transformOutput && !field.transformInput;
  const same =
    comparable &&
    !content.upload &&
    !isMasked &&
    (sameValue(asJson(content, value), asJson(content, exactValue(content, stored))) ||
      (content.storage === 'column' &&
        content.column!.isKey &&
        content.column!.same(value, current)));
  return {
    field,
    parentPath,
    value,
    changed: !same,
    sent: sentForRules(field, content, sent, value),
  };
}

/** Rules judge text as it is stored, and a file as the library has read it. */
function sentForRules(
  { checks, transformInput }: Field,
  { type, upload }: ValueContent,
  sent: unknown,
  value: unknown,
): unknown {
  if (!checks || upload || isNil(value)) return undefined;
  // The input of a `@Transform` has been converted already.
  const converted = transformInput ? sent : checks.convert(sent);
  const isText = type.kind === 'text' && typeof converted === 'string';
  return isText || converted === value ? undefined : converted;
}

/** A value as its field's type writes it. */
export function asJson({ format }: ValueContent, value: unknown): unknown {
  return isNil(value) ? null : format ? format(value) : value;
}

/** A row's value with the digits that a response shows. A field's own `codec` takes the entity's. */
function exactValue({ storage, column, type, read }: ValueContent, row: AnyObject): unknown {
  return storage === 'column' && !type.isCustom ? column!.exactValue(row, read(row)) : read(row);
}

/** What a response holds for a value of a row. */
export function shownValue(
  field: Field,
  content: ValueContent,
  row: AnyObject,
  owner = row,
): unknown {
  if (!field.transformOutput) return asJson(content, exactValue(content, row));
  const value = content.read(row);
  return toJson(
    field.transformOutput(row === owner ? value : asJson(content, value), owner),
    field.culprit,
  );
}

function readFile({ maxBytes, types }: UploadOptions<unknown>, sent: unknown): unknown {
  if (!(sent instanceof UploadedFile)) return invalid('expected a file in a multipart form');
  if (sent.buffer.length > maxBytes) {
    return new Problem('limit_exceeded', `expected a file of at most ${maxBytes} bytes`);
  }
  const family = `${sent.mimeType.split('/')[0]}/*`;
  const accepted = !types || types.includes(sent.mimeType) || types.includes(family);
  return accepted ? sent : invalid(`expected a file of type ${types.join(', ')}`);
}

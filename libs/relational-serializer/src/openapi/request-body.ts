import type { Runtime } from '../http/module/runtime.js';
import type { OperationDraft } from '../http/routes/operation-draft.js';
import { isPartial, type Route } from '../http/routes/route.js';
import { hasPredicates } from '../plan/access/field-access.js';
import { rowActions } from '../plan/model/actions.js';
import { type BoundDto, mayBeWritten, nestedDtoOf, writtenValue } from '../plan/model/plan.js';
import { sameValue } from '../values/objects.js';
import type { JsonSchema } from '../values/value-type.js';
import type { Components } from './components.js';
import { isOpenOnNewRows, requestSchema } from './request-schema.js';
import { json, under } from './responses.js';

const ANY_PATCH = {
  type: 'object',
  additionalProperties: true,
  description:
    'The same fields. A JSON value is merged into the stored one, and null removes a key of it.',
};

/** The body of an operation, in each content type that it may have. */
export function requestBody(
  runtime: Runtime,
  components: Components,
  route: Route,
  draft: OperationDraft,
): object {
  const { method, action, takesLists } = draft;
  const { dto = route.dto } = route.input!;
  const fields = dto === route.dto ? route.options.fields : undefined;
  const input = draft.declaredAction?.input;
  const boundDto = input ?? runtime.describe(dto, { fields }, action).boundDto;
  const isNew =
    input !== undefined ||
    action === 'create' ||
    (action !== 'update' && method === 'POST' && !route.rows);
  const schemaOf = (withFiles: boolean): JsonSchema => {
    const one = requestSchema(components, boundDto, {
      action,
      isNew,
      partial: isPartial(route, method) || draft.bodyContent !== undefined,
      withFiles,
      setByServer: draft.setByServer,
      parentFields: [],
    });
    const { itemKeys, bodyContent } = draft;
    if (bodyContent) return one;
    if (itemKeys) {
      const items = {
        anyOf: [one],
        properties: itemKeys,
        required: Object.keys(itemKeys),
        type: 'object',
      };
      return under(route.envelope?.body, { type: 'array', items });
    }
    const rows = takesLists && !withFiles ? { anyOf: [one, { type: 'array', items: one }] } : one;
    return under(route.envelope?.body, rows);
  };
  if (draft.bodyContent)
    return { required: true, content: draft.bodyContent(() => schemaOf(false)) };
  if (isNew && needsFile(boundDto, action))
    return { required: true, content: { 'multipart/form-data': { schema: schemaOf(true) } } };
  const plain = schemaOf(false);
  const form = takesFiles(boundDto, action) && schemaOf(true);
  const multipart = form && !sameValue(form, plain) && { 'multipart/form-data': { schema: form } };
  const patch = method === 'PATCH' && mergePatchContent(boundDto, action, plain);
  return { required: true, content: { ...json(plain), ...multipart, ...patch } };
}

/** The content of a merge patch, where a DTO writes a JSON value and so makes that differ from a plain PATCH. */
function mergePatchContent(boundDto: BoundDto, action: string, plain: JsonSchema): object {
  const merged = boundDto
    .plan([action])
    .fields.filter(
      (field) =>
        mayBeWritten(field) && field.content.kind === 'value' && field.content.type.kind === 'json',
    );
  // A patch of a value need not fit that value's own schema.
  const isShaped = merged.some(
    (field) => field.schema ?? writtenValue(field)!.type.schema.properties,
  );
  return merged.length > 0
    ? { 'application/merge-patch+json': { schema: isShaped ? ANY_PATCH : plain } }
    : {};
}

/** Whether no row can be created without a file, which JSON cannot carry. */
function needsFile(boundDto: BoundDto, action: string, above: readonly BoundDto[] = []): boolean {
  const plan = boundDto.plan(rowActions(action, true));
  return plan.fields.some((field) => {
    const { content } = field;
    if (!field.required || !mayBeWritten(field) || above.includes(boundDto)) return false;
    if (hasPredicates(field) && !isOpenOnNewRows(plan, field)) return false;
    const owned =
      content.kind === 'relation' &&
      !content.many &&
      content.link?.kind === 'owned' &&
      content.link.boundDto;
    return owned
      ? needsFile(owned, action, [...above, boundDto])
      : writtenValue(field)?.upload !== undefined;
  });
}

function takesFiles(boundDto: BoundDto, action: string, seen = new Set<BoundDto>()): boolean {
  if (seen.has(boundDto)) return false;
  seen.add(boundDto);
  return boundDto.plan([action]).fields.some((field) => {
    const { content } = field;
    const isWritten =
      content.kind === 'relation' ? content.link?.kind === 'owned' : !field.reference;
    const nested = isWritten ? nestedDtoOf(content) : undefined;
    return (
      writtenValue(field)?.upload !== undefined ||
      (nested !== undefined && takesFiles(nested, action, seen))
    );
  });
}

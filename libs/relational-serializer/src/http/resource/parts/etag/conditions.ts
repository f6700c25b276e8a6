import type { SerializerRequest } from '../../../../decorators/context.js';
import { requestRefused } from '../../../../errors.js';
import { listOf } from '../../../../values/objects.js';

/** The tags that a conditional header lists, if the request has it. */
export function tagsIn({ headers }: SerializerRequest, name: string): string[] | undefined {
  const header = headers[name];
  if (header === undefined) return undefined;
  return listOf(header).flatMap((line) => line.split(',').map((tag) => tag.trim()));
}

/** The 412. */
export function preconditionFailed(): Error {
  return requestRefused(412, 'precondition_failed', 'the row is not as this request expects it');
}

/** Whether a request has `If-Match` or `If-None-Match`. */
export function isConditional({ headers }: SerializerRequest): boolean {
  return headers['if-match'] !== undefined || headers['if-none-match'] !== undefined;
}

/** What a request's URL names: nothing, or something that may have a tag. */
export type Selected = undefined | { isTagged(sent: string): boolean };

/** Something that exists and has no tag, as a list does. */
export const UNTAGGED: Selected = { isTagged: () => false };

/** Whether a conditional header names what the URL does (RFC 9110, section 13.1). It is `undefined` if absent. */
export function headerMatches(
  request: SerializerRequest,
  name: 'if-match' | 'if-none-match',
  selected: Selected,
): boolean | undefined {
  return tagsIn(request, name)?.some(
    (sent) => selected !== undefined && (sent === '*' || selected.isTagged(sent)),
  );
}

/** Whether a write's conditional headers let it go ahead. */
export function mayWrite(request: SerializerRequest, selected: Selected): boolean {
  return (
    headerMatches(request, 'if-match', selected) !== false &&
    !headerMatches(request, 'if-none-match', selected)
  );
}

import type { SerializerRefusal } from '../../errors.js';
import type { Operation } from '../../plan/operation.js';
import type { PagingOptions } from '../../read/list/list-options.js';
import { ListRequest } from '../../read/list/list-request.js';
import type { Paging } from '../../read/list/paging/paging.js';
import type { JsonSchema } from '../../values/value-type.js';
import type { EnvelopeOptions } from '../response/envelope.js';

/** The name of a convention. `standard` is the library's own. */
export type ConventionName = 'standard' | 'json-server';

/** How clients spell their requests, and what they expect back. All that differs between them is here. */
export interface Convention {
  /** The shapes that it fixes, so that no route has others. */
  readonly shapes?: { readonly envelope: EnvelopeOptions; readonly paging: PagingOptions };
  /** The paging beneath the app's own. */
  readonly defaultPaging?: PagingOptions;
  /** Whether a PUT may leave required fields out. */
  readonly partialPut: boolean;
  /** Whether a DELETE answers 200 with the row, rather than 204. */
  readonly destroyShowsRow: boolean;
  /** Whether an object that holds no key stands for `null` in a reference, as a form's emptied input does. */
  readonly clearsEmptyReferences?: boolean;
  /** Query parameters that its clients may send and that no route serves. */
  readonly refusedParams?: readonly string[];
  /** The header that has the number of a list's rows. */
  readonly countHeader?: string;
  /** What a list takes, given what its route lists. */
  listOptions(operation: Operation, listed: ListRequest['options']): ListRequest['options'];
  /** Reads a list's query string. */
  readList(
    operation: Operation,
    options: ListRequest['options'],
    paging: Paging,
    query: URLSearchParams,
  ): ListRequest;
  /** A list's parameters in OpenAPI, given them as the library's own convention has them. */
  describeList(parameters: QueryParameter[]): QueryParameter[];
  /** The error that its clients can show, and the schema of that error's body. */
  readonly errors?: { make(refusal: SerializerRefusal): Error; readonly schema: JsonSchema };
}

/** A query parameter, as OpenAPI describes one. */
export interface QueryParameter {
  readonly name: string;
  readonly description?: string;
  readonly schema: JsonSchema;
}

/** The library's own convention. */
export const standard: Convention = {
  partialPut: false,
  destroyShowsRow: false,
  listOptions: (_call, listed) => listed,
  readList: (operation, options, paging, query) =>
    new ListRequest(operation, options, paging, query),
  describeList: (parameters) => parameters,
};

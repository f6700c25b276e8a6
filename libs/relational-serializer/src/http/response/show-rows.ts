import { InternalServerErrorException } from '@nestjs/common';
import { logFailure, SerializerValidationException, validationError } from '../../errors.js';
import { type ShowOptions, showRows } from '../../operation/show.js';
import { readAccess } from '../../plan/access/field-access.js';
import type { Operation } from '../../plan/operation.js';
import { selectionOf } from '../../plan/view/field-selection.js';
import { type RootView, viewOf } from '../../plan/view/view.js';
import type { Fetched } from '../../read/fetched.js';
import type { ResponseLimits } from '../../read/load.js';
import { ResponseTooLarge } from '../../read/object-count.js';
import { isReadMethod, type RouteRequest } from '../route-request.js';

/** A generated handler's row or rows, with what the statement that found or wrote them has fetched of the response. */
export class FoundRows<Rows extends object = object> {
  constructor(
    readonly rows: Rows,
    readonly fetched?: Fetched,
  ) {}
}

/** How a request's rows are shown, where that is not as its route shows them. */
interface Showing {
  readonly fetched?: Fetched;
  readonly action?: string;
  /** Whether nothing has been stored, so that a response which is too large can be refused. */
  readonly isRead?: boolean;
  /** Limits below the module's. */
  readonly limits?: ResponseLimits;
}

/** Shows rows as the request asks for them. */
export async function show(
  request: RouteRequest,
  rows: unknown,
  {
    fetched,
    action,
    limits = request.runtime.settings.limits,
    isRead = isReadMethod(request.request.method),
  }: Showing = {},
): Promise<unknown> {
  const { route, checked } = request;
  const { useLoaded, checkOutput } = route.options;
  const open = opener(request, action);
  const viewFor = (operation: Operation): RootView => request.viewFor(operation);
  // A write is stored by now, and an error would tell the client to send it again. It gets less.
  for (const omitLists of [false, true]) {
    try {
      return await showRows(route.dto, rows, {
        open,
        viewFor,
        fetched,
        useLoaded,
        checkOutput,
        checked,
        onBadOutput,
        limits,
        omitLists,
      });
    } catch (error) {
      if (!(error instanceof ResponseTooLarge)) throw error;
      const { message, max } = error;
      const path = request.askedFor('expand') ? ['expand'] : [];
      if (isRead)
        throw validationError(path, 'limit_exceeded', `${message}; ask for fewer rows or fields`, {
          max,
        });
      request.expose(
        'Serializer-Omitted',
        `${omitLists ? 'all rows' : 'lists of related rows'}; ${message}`,
      );
    }
  }
  return undefined;
}

/** Shows the columns that written rows hold already, which takes no statement, or else nothing. */
export async function showKnown(request: RouteRequest, rows: unknown): Promise<unknown> {
  const { route, checked } = request;
  let shown: unknown;
  await logFailure('Showing the columns of a stored row', async () => {
    const { boundDto, context } = await request.openResponse(
      Array.isArray(rows) ? 'list' : 'retrieve',
    );
    const asked = request.askedFor('fields');
    const select = boundDto
      .plan([context.action])
      .fields.filter(
        ({ content, needs }) => content.kind === 'value' && content.column && needs.length === 0,
      )
      .filter((field) => !field.writeOnly && readAccess(field, context) === true)
      .map(({ name }) => name)
      .filter((name) => asked?.includes(name) ?? true);
    if (select.length === 0) return;
    const viewFor = (operation: Operation): RootView =>
      viewOf(operation.boundDto, operation.context, selectionOf(select, undefined));
    shown = await showRows(route.dto, rows, { open: opener(request), viewFor, checked });
  });
  const omitted = shown === undefined ? 'all rows' : 'all but columns of the row';
  request.expose('Serializer-Omitted', `${omitted}; the response could not be read`);
  return shown;
}

function opener(request: RouteRequest, action?: string): ShowOptions['open'] {
  return (defaultAction, source, written) => {
    // A replica may not have rows that were just written.
    const isFromReplica = written && request.runtime.options.replicas;
    return request.openResponse(
      defaultAction,
      { ...(action && { action }), ...(isFromReplica && { usePrimary: true }) },
      source,
    );
  };
}

/** Output that breaks its DTO's rules is the server's fault, so the client gets no 400. */
function onBadOutput(error: unknown): unknown {
  return error instanceof SerializerValidationException
    ? new InternalServerErrorException(undefined, { cause: error })
    : error;
}

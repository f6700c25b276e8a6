import type { Type } from '@nestjs/common';
import { ServerResponse } from 'node:http';
import type { Database } from '../../../db/database.js';
import type { SerializerRequest } from '../../../decorators/context.js';
import { validationError } from '../../../errors.js';
import { rolledBack } from '../../../write/dry-run.js';
import { readBodyIfAny } from '../../open-write.js';
import { isReadMethod, queryOf, type RouteRequest } from '../../route-request.js';
import { queriesOf } from '../../routes/metadata.js';
import type { Route } from '../../routes/route.js';
import type { ResourcePart } from '../part.js';
import { resourceOf } from '../resource.js';

const PARAMETER = 'dryRun';

/** The parameter, and the ways to misspell it that would otherwise write for real. */
const SPELLINGS = /^dry[-_]?run(\[.*)?$/i;

function isOn(route: Route): boolean {
  const options = resourceOf(route)?.options;
  return options?.dryRun === true || (route.name === 'import' && Boolean(options?.import));
}

/** Lets each write of a resource take `?dryRun=true`, and keeps every other write from ignoring that. */
export const dryRun: ResourcePart = {
  options: ['dryRun'],
  forRoute(route) {
    if (!isOn(route))
      return { begin: ({ request }) => refuseDryRun(route.controller, route.name, request) };
    return {
      begin(request) {
        if (!isAskedFor(request)) return;
        request.expose('Dry-Run', 'true');
        request.around = (run) => runDry(request, run);
      },
      describe(draft) {
        if (isReadMethod(draft.method)) return;
        const description = 'Answers as the real request would, and stores nothing.';
        draft.queryParameters.push({ name: PARAMETER, description, schema: { type: 'boolean' } });
        draft.responseHeaders['Dry-Run'] = {
          description: 'Is `true` if nothing was stored, as `dryRun` asked.',
          schema: { type: 'string' },
        };
        draft.statuses[400] = 'The request has mistakes';
      },
    };
  },
  checkExempt: refuseDryRun,
};

function isAskedFor({ request, query }: RouteRequest): boolean {
  if (isReadMethod(request.method)) return false;
  const misspelt = [...query.keys()].find((name) => name !== PARAMETER && SPELLINGS.test(name));
  if (misspelt) throw validationError([misspelt], 'unknown_field', `expected "${PARAMETER}"`);
  const [value = 'false', ...more] = query.getAll(PARAMETER);
  if (more.length > 0 || (value !== 'true' && value !== 'false'))
    throw validationError([PARAMETER], 'invalid', 'expected true or false');
  return value === 'true';
}

/** Refuses a write that asks for a dry run, unless its handler reads that parameter by name. */
function refuseDryRun(controller: Type, handler: string, request: SerializerRequest): void {
  if (isReadMethod(request.method) || !request.url.includes('?')) return;
  const asked = [...queryOf(request).keys()].find(
    (name) => SPELLINGS.test(name) && !queriesOf(controller, handler).includes(name),
  );
  if (asked) throw validationError([asked], 'unknown_field', 'this route has no dry run');
}

async function runDry(request: RouteRequest, run: () => Promise<unknown>): Promise<unknown> {
  const { session } = await request.open('update', undefined, resourceOf(request.route)!.dto);
  // No transaction waits for a client. The handler gets any mistake in the body in its turn.
  await readBodyIfAny(request).catch(() => undefined);
  // Responders send what stands for a stored row, such as its URL and its tag.
  request.responders.length = 0;
  dropExpressTag(request.response);
  return rolledBack(session!.schema as Database, session!.manager, async () => {
    // After a deadlock the handler starts again, and has saved nothing yet.
    request.saved = undefined;
    request.created = false;
    await request.reopen();
    return run();
  });
}

/** Express gives every body a tag of its own as it sends it. Fastify's reply has no `writeHead`, and does not. */
function dropExpressTag(response: object): void {
  if (!(response instanceof ServerResponse)) return;
  const writeHead = response.writeHead.bind(response) as (...args: unknown[]) => ServerResponse;
  response.writeHead = (...args: unknown[]) => {
    response.removeHeader('ETag');
    return writeHead(...args);
  };
}

import { NotFoundException } from '@nestjs/common';
import { SerializerConfigError, SerializerValidationException } from '../../../errors.js';
import type { SerializerInput } from '../../input.js';
import type { RouteRequest } from '../../route-request.js';
import type { BoundRows, SerializerRows } from '../../rows.js';
import { whereToCondition } from '../../../db/sql/where-to-condition.js';
import { countWhere } from '../../../db/statements/select.js';
import { tableOf } from '../../../plan/operation.js';
import { UrlKey } from '../../../write/model/write-request.js';
import { keyColumns } from '../keys.js';
import type { ResourcePart } from '../part.js';
import { resourceOf } from '../resource.js';

/** Lets a PUT create the row under the key in its URL. */
export const createOnPut: ResourcePart = {
  options: ['createOnPut'],

  routes: (options, earlier) =>
    options.createOnPut ? [{ ...earlier.get('update')!, handler: upsert, direct: undefined }] : [],

  forRoute(route, runtime) {
    const resource = resourceOf(route);
    if (!resource?.options.createOnPut) return undefined;
    const { dto } = resource;
    return {
      check() {
        if (!runtime.hasTableAtBoot(dto)) return;
        const columns = keyColumns(runtime.boundDto(dto), resource.urlKey().lookup).map(
          ({ metadata }) => metadata,
        );
        const refuse = (what: string, remedy: string): never => {
          throw new SerializerConfigError(
            route.controller.name,
            `\`createOnPut\` would let clients choose ${what}`,
            remedy,
          );
        };
        if (columns.some(({ generationStrategy }) => generationStrategy === 'increment'))
          refuse('a key that the database counts', 'Use a UUID or a `lookup`');
        if (columns.length > 1 && columns.some(({ referencedColumn }) => referencedColumn))
          refuse(
            "a related row past its field's rules",
            'Take that part of the key from a `parent`',
          );
      },
      describe(draft) {
        draft.mayCreate = draft.method === 'PUT';
      },
    };
  },
};

async function upsert(input: SerializerInput, rows: SerializerRows): Promise<object> {
  const { request: routeRequest } = rows as BoundRows;
  const row = await rows.one().catch((error: unknown) => {
    if (!(error instanceof NotFoundException) || routeRequest.request.method !== 'PUT') throw error;
  });
  if (row) return input.update(row);
  const key = routeRequest.key!;
  try {
    const set = Object.entries(key).map(
      ([property, value]) => [property, new UrlKey(value)] as const,
    );
    return await input.create({ set: Object.fromEntries(set) });
  } catch (error) {
    const isTaken =
      error instanceof SerializerValidationException &&
      error.issues.some(({ code }) => code === 'unique');
    if (!isTaken || !(await isKeyTaken(routeRequest))) throw error;
    // Another request has just created it, or it is out of this user's sight and so a 404.
    return input.update(await rows.one());
  }
}

/** Whether any row has the key in the URL, whoever may see it and although it is soft-deleted. */
async function isKeyTaken(request: RouteRequest): Promise<boolean> {
  const operation = await request.open('retrieve');
  const table = tableOf(operation);
  const { key, within } = request;
  // A key that is unique only within its parent may be in use under another.
  const isGlobal = table.uniqueKeys.some(({ columns }) =>
    columns.every((column) => column.read(key!) !== undefined),
  );
  const where = whereToCondition(table, isGlobal ? key : { ...within, ...key });
  return (await countWhere(operation.session!, table, where)) > 0;
}

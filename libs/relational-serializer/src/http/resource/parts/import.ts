import { RequestMethod } from '@nestjs/common';
import { SerializerConfigError, validationError } from '../../../errors.js';
import { columnsBehind } from '../../../plan/access/policy.js';
import { assertOptions } from '../../../plan/compile/check-options.js';
import { listOf } from '../../../values/objects.js';
import { Input } from '../../decorators.js';
import { readImportBody } from '../../import/import-body.js';
import { importRows } from '../../import/import-rows.js';
import type { SerializerInput } from '../../input.js';
import { assertUniqueKey } from '../keys.js';
import type { ResourcePart } from '../part.js';
import { serves } from '../resource-options.js';
import { resourceOf } from '../resource.js';

const SIBLINGS = ['create', 'update'] as const;
const TEXT_BODY = { schema: { type: 'string' } };
const COUNTS = ['created', 'updated', 'unchanged'];

/** Creates and updates the rows of a file, as `POST /import`. */
export const importFile: ResourcePart = {
  options: ['import'],
  routes(options, _earlier, culprit) {
    if (!options.import) return [];
    if (options.import !== true) assertOptions(options.import, ['by'], `${culprit}.import`);
    if (!serves(options, 'patch')) {
      const cause = '`import` updates rows as a PATCH does, which `only` leaves out';
      throw new SerializerConfigError(
        culprit,
        cause,
        'Add "update" to `only`, or turn `import` off',
      );
    }
    return [
      {
        name: 'import',
        verb: RequestMethod.POST,
        path: 'import',
        status: 200,
        sibling: SIBLINGS,
        parameters: [Input()],
        handler: (input: SerializerInput) => input.import(),
      },
    ];
  },
  forRoute(route, runtime, routes) {
    const resource = resourceOf(route);
    const option = resource?.options.import;
    if (!option || route.name !== 'import') return undefined;
    const by = option === true ? resource.urlKey().lookup : listOf(option.by);
    const [create, update] = SIBLINGS.map((name) =>
      routes.find((one) => one.controller === route.controller && one.name === name)!,
    );
    return {
      check() {
        const { name } = route.controller;
        if (route.etag?.isRequired)
          throw new SerializerConfigError(
            name,
            "an import has no one ETag to send, so it would be a way round `etag: 'required'`",
            'Turn `import` off, or set `etag: true`',
          );
        if (by?.length === 0)
          throw new SerializerConfigError(
            name,
            '`import.by` names no column',
            "Write it like { by: 'code' }",
          );
        const boundDto = runtime.boundDto(route.dto);
        const { parent } = resource.options;
        assertUniqueKey(
          name,
          boundDto,
          by,
          parent && columnsBehind(boundDto.table!, parent.relation),
        );
      },
      async begin(request) {
        if (request.query.has('timeZone'))
          throw validationError(
            ['timeZone'],
            'unknown_field',
            'does not apply to an import; give each instant its offset',
          );
        // No transaction waits for a client. The handler gets any mistake in the file in its turn.
        const file = readImportBody(request);
        await file.catch(() => undefined);
        request.body = Promise.resolve({});
        request.importRows = async (set) =>
          importRows(request, { by, create, update, set }, await file);
      },
      describe(draft) {
        const properties = Object.fromEntries(COUNTS.map((name) => [name, { type: 'integer' }]));
        const file = { type: 'string', format: 'binary' };
        Object.assign(draft, {
          summary: 'Create and update the rows of a file',
          action: 'update',
          isAboutMany: true,
          takesFields: false,
        });
        draft.content = {
          'application/json': { schema: { type: 'object', properties, required: COUNTS } },
        };
        draft.bodyContent = (row) => ({
          'application/json': { schema: { type: 'array', items: row() } },
          'text/csv': TEXT_BODY,
          'application/x-ndjson': TEXT_BODY,
          'multipart/form-data': {
            schema: { type: 'object', properties: { file }, required: ['file'] },
          },
        });
      },
    };
  },
};

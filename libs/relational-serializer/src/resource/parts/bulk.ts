import { Input } from '../../nest/decorators.js';
import type { ResourcePart } from '../part.js';

/** Lets a POST create a list of rows, all or none. */
export const bulk: ResourcePart = {
  options: ['bulk'],

  routes: (options, earlier) =>
    options.bulk ? [{ ...earlier.get('create')!, parameters: [Input({ bulk: true })] }] : [],

  forRoute: ({ input }) =>
    input?.bulk
      ? {
          begin: (request) => void (request.takesLists = true),
          describe: (draft) => void (draft.takesLists = true),
        }
      : undefined,
};

import type { OpenAPIObject } from '@nestjs/swagger';
import { SAMPLE_PASSWORD, SAMPLE_UUIDS } from './database/sample-data.js';

const { instructor, surfer, group } = SAMPLE_UUIDS;
const lesson = { date: '2027-03-02', startingTime: '09:30', endingTime: '11:00' };
const materials = [{ name: 'Rope', units: 3 }];

interface Examples {
  /** The values of the path's parameters. */
  keys?: Record<string, string | number>;
  body?: object;
  /** The body of a PUT or a PATCH, where that differs. */
  update?: object;
}

/** By controller. Each succeeds on the sample data with alice's token. */
const EXAMPLES: Record<string, Examples> = {
  AuthController_register: {
    body: { username: 'carol', email: 'carol@example.com', password: SAMPLE_PASSWORD },
  },
  AuthController_token: { body: { username: 'alice', password: SAMPLE_PASSWORD } },
  UsersController: { keys: { id: 1 }, body: { firstName: 'Alice' } },
  SurfGroupsController: {
    keys: { uuid: group },
    body: { instructor, surfers: [surfer], ...lesson },
  },
  SurfInstructorsController: { keys: { uuid: instructor }, body: { name: 'Evening instructor' } },
  SurfersController: { keys: { uuid: surfer }, body: { name: 'Early riser' } },
  HaikusController: {
    keys: { id: 1 },
    body: {
      body: 'Low tide at daybreak\nthe gulls read the sand aloud\nand disagree',
      tags: ['sea'],
    },
  },
  UserHaikusController: { keys: { userId: 1 } },
  ProjectsController: {
    keys: { name: 'shed' },
    body: { name: 'raft', participants: [1, 2], materials },
    update: { description: 'A shed for the boards and the oars.', owner: 1, participants: [1, 2] },
  },
  MaterialsController: {
    keys: { name: 'shed', id: 1 },
    body: { name: 'Hinges', units: 4 },
    update: { name: 'Planks', units: 45 },
  },
};

/** Fills in what "Try it out" sends, in place of placeholders that name no row. */
export function addExamples({ paths }: OpenAPIObject): void {
  for (const item of Object.values(paths)) {
    for (const verb of ['get', 'post', 'put', 'patch', 'delete'] as const) {
      const { operationId = '', parameters = [], requestBody } = item[verb] ?? {};
      const { keys, body, update } =
        EXAMPLES[operationId] ?? EXAMPLES[operationId.split('_')[0]] ?? {};
      for (const parameter of parameters) {
        if ('in' in parameter && parameter.in === 'path')
          parameter.example = keys?.[parameter.name];
      }
      if (requestBody && 'content' in requestBody)
        requestBody.content['application/json'].example = verb === 'post' ? body : (update ?? body);
    }
  }
}

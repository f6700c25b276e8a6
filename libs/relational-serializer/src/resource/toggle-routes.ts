import { Delete, HttpCode, Post, Put, type Type } from '@nestjs/common';
import { SerializerConfigError } from '../errors.js';
import { addToggleActions } from '../nest/contract/toggle-options.js';
import { Action, Rows } from '../nest/decorators.js';
import type { SerializerRows } from '../nest/rows.js';

/**
 * Gives a resource's class the routes of its toggles, and returns the names of their methods. For
 * `like` those are `like` (POST), `putLike` (PUT) and `deleteLike` (DELETE).
 */
export function addToggleRoutes(
  base: Type,
  rowPath: string,
  toggles: readonly string[],
  culprit: string,
): string[] {
  addToggleActions(base, toggles);
  const prototype = base.prototype as object;
  return toggles.flatMap((toggle) => {
    if (!/^[a-z][\w-]*$/i.test(toggle) || toggle in prototype) {
      const remedy = 'Use a word that is no method of the controller, such as "like"';
      throw new SerializerConfigError(culprit, `"${toggle}" cannot name a toggle`, remedy);
    }
    const suffix = toggle[0].toUpperCase() + toggle.slice(1);
    const routes = { [toggle]: Post, [`put${suffix}`]: Put, [`delete${suffix}`]: Delete };
    return Object.entries(routes).map(([name, Verb]) => {
      // A computed key names the function, and Swagger makes the operation id from that name.
      const { [name]: value } = {
        async [name](rows: SerializerRows): Promise<object> {
          return rows.toggle(toggle, await rows.one());
        },
      };
      const descriptor = { value, writable: true, configurable: true };
      Object.defineProperty(prototype, name, descriptor);
      Reflect.defineMetadata('design:paramtypes', [Object], prototype, name);
      Rows()(prototype, name, 0);
      for (const decorate of [Verb(`${rowPath}/${toggle}`), HttpCode(200), Action(toggle)])
        decorate(prototype, name, descriptor);
      return name;
    });
  });
}

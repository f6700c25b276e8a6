import type { Route } from '../nest/routes/route.js';
import { capitalised } from './components.js';

/** `SurfGroup` or `surf-groups` as plain words. */
function words(name: string): string {
  return name
    .replace(/([a-z\d])([A-Z])/g, '$1 $2')
    .replace(/[-_]/g, ' ')
    .toLowerCase();
}

/** A line that says what an operation does, such as "Retrieve one surf group". */
export function summaryOf(
  { method, path, route }: { method: string; path: string; route: Route },
  action: string,
  entity: string | undefined,
  verb?: string,
): string {
  if (entity === undefined) return capitalised(words(route.name));
  const row = `one ${words(entity)}`;
  if (verb) return `${capitalised(words(verb))} ${row}`;
  if (action === 'list') {
    const collection = path.split('/').findLast((segment) => segment && !segment.startsWith('{'));
    return `List ${words(collection ?? entity)}`;
  }
  if (action === 'update' && method === 'PATCH') return `Update part of ${row}`;
  return `${capitalised(words(action === 'destroy' ? 'delete' : action))} ${row}`;
}

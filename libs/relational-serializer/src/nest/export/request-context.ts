import { AsyncResource } from 'node:async_hooks';

/**
 * Has each step of a generator run in the async context of this call. A response asks for further
 * batches from its socket's context, where a store such as nestjs-cls has no tenant.
 */
export function inThisContext<Item>(steps: AsyncGenerator<Item>): AsyncGenerator<Item> {
  return Object.assign(steps, { next: AsyncResource.bind(steps.next.bind(steps)) });
}

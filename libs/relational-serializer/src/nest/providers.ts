import { Scope, type Type } from '@nestjs/common';
import type { ModuleRef } from '@nestjs/core';
import type { SerializerContext } from '../decorators/context.js';
import { SerializerConfigError } from '../errors.js';

type Token = Parameters<SerializerContext['get']>[0];

/** What `context.get` gives. Nest can only make a scoped provider asynchronously, so for one it says how. */
export function getProvider<T>(moduleRef: ModuleRef, token: Token): T {
  const name = typeof token === 'function' ? token.name : String(token);
  // Some versions of Nest would hand out an empty stand-in for a provider that is scoped by what it injects.
  if (moduleRef.introspect(token as Type).scope === Scope.DEFAULT)
    return moduleRef.get<T>(token as Type, { strict: false });
  throw new SerializerConfigError(
    `context.get(${name})`,
    'the provider is request-scoped or transient, or injects one that is request-scoped, so it has no one instance',
    `Read \`context.request\` or \`context.user\` instead, or in an async callback use \`await context.get(ModuleRef).resolve(${name}, ContextIdFactory.getByRequest(context.request), { strict: false })\``,
  );
}

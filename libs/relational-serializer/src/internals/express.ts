import type { IncomingMessage } from 'node:http';
import { assertSupported } from './unsupported-version.js';

// All that the library uses of Express beyond its documented API.

/** An Express middleware. */
export type Middleware = (
  request: IncomingMessage,
  response: unknown,
  next: (error?: unknown) => void,
) => void;

interface Layer {
  readonly name: string;
  readonly handle: Middleware;
  match(path: string): boolean;
}

/** On Express 4, reading `router` throws. */
function layersOf(app: object): readonly Layer[] | undefined {
  type Router = { stack?: Layer[] };
  const express = app as { _router?: Router; router?: Router };
  return (express._router ?? express.router)?.stack;
}

/** Refuses an Express that does not list a middleware which it has just been given. */
export function assertSupportedExpress(app: object, added: Middleware): void {
  assertSupported('express', '4 or 5', {
    'a list of middleware by name':
      layersOf(app)?.some(
        (layer) => layer.name === added.name && typeof layer.match === 'function',
      ) === true,
  });
}

/** The app's own JSON parsers for a path, in order. Nest knows them by their name too. */
export function jsonParsersOf(app: object, path: string): Middleware[] {
  return layersOf(app)!.flatMap((layer) =>
    layer.name === 'jsonParser' && layer.match(path) ? layer.handle : [],
  );
}

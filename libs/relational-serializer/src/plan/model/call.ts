import type { SerializerContext } from '../../decorators/context.js';
import type { Session } from '../../orm/session.js';

/** Bounds on a request body, checked before any query. */
export interface SerializerLimits {
  /** How deeply objects may nest. The default is 16. */
  depth: number;
  /** The most items in one list. The default is 10,000. */
  listItems: number;
  /** The most objects and lists in a body. The default is 100,000. */
  objects: number;
  /** The largest JSON or urlencoded body, in bytes. The default is 2 MiB. */
  bodyBytes: number;
  /** The largest multipart body, in bytes. The default is 16 MiB. */
  multipartBytes: number;
}

/** Turns routes into the URLs that clients see, and back. */
export interface Links {
  toUrl(route: string): string;
  /** The routes that a URL may stand for. None, if it is not this app's. */
  toRoutes(url: string, context: SerializerContext): string[];
}

/** What the module's options come to. */
export interface Settings {
  readonly limits: SerializerLimits;
  readonly unknownFields: 'reject' | 'ignore';
  readonly links: Links;
}

/** One call in progress. */
export interface Call {
  readonly context: SerializerContext;
  readonly settings: Settings;
  /** Missing only for a DTO with no entity. */
  readonly session?: Session;
}

/** The same context with something changed. */
export function withContext(
  context: SerializerContext,
  changes: Partial<SerializerContext>,
): SerializerContext {
  return Object.freeze({ ...context, ...changes });
}

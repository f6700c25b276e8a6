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

/** The limits of an app that sets none. */
export const DEFAULT_LIMITS: SerializerLimits = {
  depth: 16,
  listItems: 10_000,
  objects: 100_000,
  bodyBytes: 2 * 1024 * 1024,
  multipartBytes: 16 * 1024 * 1024,
};

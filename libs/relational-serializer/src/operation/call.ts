import type { EntityManager } from 'typeorm';
import type { ActionName, SerializerRequest, SerializerUser } from '../decorators/context.js';
import type { FieldOverride } from '../decorators/field-options.js';
import type { Actions } from '../plan/model/actions.js';
import type { RouteRules } from '../plan/operation.js';

/** Who is asking, and for what. */
export interface SerializerCall {
  /** The user whom scopes and rules are asked about. */
  user?: SerializerUser;
  /** The action to run under. The default is the method's own, such as `create`. */
  action?: ActionName;
  /** Lets required fields be left out, as a PATCH does. */
  partial?: boolean;
  /** What callbacks get as `context.params`. */
  params?: Readonly<Record<string, string | undefined>>;
  /** Runs the call on this manager's database, and in its transaction if it has one. */
  manager?: EntityManager;
  /** Reads from the primary although the module has `replicas`. */
  usePrimary?: boolean;
  /**
   * Lifts every scope, `allow` and policy for this call alone, as a job or a seed script needs.
   * Validation, field rules and a relation's `filter` hold. Only `SerializerService` takes it.
   *
   * @example
   * serializer.create(InvoiceDto, { orgId: 1, total: 5 }, { system: true })
   */
  system?: boolean;
  /**
   * Runs a write with its hooks and constraints, gives its result, and then rolls it back. Only
   * `SerializerService` takes it.
   */
  dryRun?: boolean;
  /** Values that the server chooses, by entity property. The body cannot override them. */
  set?: Readonly<Record<string, unknown>>;
  /** Overrides of field options for this call alone, by field name or dotted path. */
  fields?: Readonly<Record<string, FieldOverride>>;
}

/** How rows are shown. */
export interface RenderOptions {
  /** Takes relations from the rows where they hold them, unless a scope or filter applies. */
  useLoaded?: boolean;
  /** Holds the output to the DTO's own rules, and refuses it if it breaks one. */
  checkOutput?: boolean;
}

/** A call to `render`. */
export interface RenderCall extends SerializerCall, RenderOptions {
  /** The only fields to show, as in `['id', 'owner.username']`. */
  select?: readonly string[];
  /** `pkOnly` fields to show as objects. */
  expand?: readonly string[];
}

/** A caller's options, with what a route adds to them. */
export interface CallOptions extends SerializerCall {
  request?: SerializerRequest;
  /** Whether the body is a JSON Merge Patch. */
  isMergePatch?: boolean;
  /** Whether an object that holds no key stands for `null` in a reference. */
  clearsEmptyReferences?: boolean;
  /** Whether a response also leaves out what the response to an update would. */
  showsAsUpdate?: boolean;
  /** The write that the request's custom action has made, whose scopes hold for its response too. */
  countsAs?: string;
  /** The route's toggles, whose links are the row's own to delete. */
  toggles?: Actions;

  /** Whether the rows at the top are the soft-deleted ones. */
  inTrash?: boolean;
  routeRules?: RouteRules;
}

import type { Type } from '@nestjs/common';
import { SerializerConfigError } from '../../errors.js';
import type { ListOptions } from '../../read/list/list-options.js';
import type { Paging } from '../../read/list/paging/paging.js';
import type { SummaryOptions } from '../../read/list/summary/plan-summary.js';
import type { BoundDto } from '../../plan/model/plan.js';
import type { Convention, ConventionName } from '../conventions/convention.js';
import type { EnvelopeOptions } from '../response/envelope.js';
import type {
  ContractOptions,
  InputOptions,
  RowsOptions,
  ShapeOptions,
  Toggles,
  UseSerializerOptions,
} from './route-options.js';

/** All that decorators, the resource and the module say of one handler, with nothing left to merge. */
export interface Route {
  readonly controller: Type;
  /** The name of the handler's method. */
  readonly name: string;
  /** Its HTTP method, and its paths below the controller's. */
  readonly method: string;
  readonly paths: readonly string[];
  /** `Controller.handler`, for errors. */
  readonly culprit: string;
  readonly dto: Type;
  readonly options: Omit<UseSerializerOptions, keyof ContractOptions>;
  readonly action?: string;
  /** The options of `@Input` and of `@Rows`, as given. Only a handler that takes one has them. */
  readonly input?: InputOptions;
  readonly rows?: RowsOptions;
  readonly list: ListOptions & { readonly takesAnyParam?: boolean };
  /** The envelope of bodies, rows and lists, and that of a page, which has a default. */
  readonly envelope?: EnvelopeOptions;
  readonly pageEnvelope: EnvelopeOptions;
  readonly paging: Paging;
  readonly convention: Convention;
  /** Whether the convention's error format holds. It does not where the module has that and a factory. */
  readonly hasConventionErrors: boolean;
  /** What those were merged from, apart from the module's shapes, for the check at boot. */
  readonly declared: {
    readonly options: UseSerializerOptions;
    readonly convention?: ConventionName;
    readonly shapes: readonly ShapeOptions[];
  };
  readonly summary?: SummaryOptions;
  /** The DTO whose writable state a tag stands for, and whether a write has to send one. */
  readonly etag?: { readonly dto: Type; readonly isRequired: boolean };
  readonly usePrimary?: boolean;
  readonly toggles: Toggles;
  readonly partialPut: boolean;
  /** Whether the handler is the library's own, and none of the app's code sees what it returns. */
  readonly isGenerated: boolean;
  /** Whether the handler is an `@Sse`, and so gives any number of results. */
  readonly isSse: boolean;
}

/** Whether a request may leave required fields out. */
export function isPartial({ partialPut }: Route, method: string): boolean {
  return method === 'PATCH' || (method === 'PUT' && partialPut);
}

/** The action that an HTTP method implies. That of a GET depends on what it returns. */
export function actionOfMethod(method: string): string | undefined {
  const actions: Record<string, string> = {
    POST: 'create',
    PUT: 'update',
    PATCH: 'update',
    DELETE: 'destroy',
  };
  return actions[method];
}

/** Refuses an option that has to tell rows apart, on a route whose rows have no key. */
export function requirePrimaryKey(
  { culprit, dto }: Route,
  { table }: BoundDto,
  option: string,
): void {
  if (table?.primary.length) return;
  const cause = `\`${option}\` needs an entity with a primary key, which ${dto.name} lacks`;
  throw new SerializerConfigError(culprit, cause, 'Turn it off for this route');
}

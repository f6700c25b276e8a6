import type { PlannedAction } from '../../plan/model/plan.js';
import type { Paging } from '../../read/list/paging/paging.js';
import type { JsonSchema } from '../../values/value-type.js';
import type { QueryParameter } from '../conventions/convention.js';
import type { Route } from './route.js';

/** A header, as OpenAPI describes one. */
export interface HeaderDescription {
  readonly description: string;
  readonly schema: JsonSchema;
}

/** One operation of an OpenAPI document while it is put together. Each feature of its route adds to it. */
export interface OperationDraft {
  readonly method: string;
  readonly path: string;
  /** For a GET that names no action, these two are a guess from its path until a feature knows better. */
  action: string;
  isList: boolean;
  /** The schemas of path parameters that are not plain text. */
  readonly pathSchemas: Record<string, JsonSchema>;
  readonly requestHeaders: Record<string, HeaderDescription & { readonly required: boolean }>;
  /** The query parameters that features add. */
  readonly queryParameters: (QueryParameter & { readonly required?: boolean })[];
  /** The headers of every response that has rows, and those of a 201 alone. */
  readonly responseHeaders: Record<string, HeaderDescription>;
  readonly createdHeaders: Record<string, HeaderDescription>;
  /** What each further status means. One from 400 up has the body of an error. */
  readonly statuses: Record<number, string>;
  /** The columns and relations that the URL fills in. */
  readonly setByServer: object[];
  /** What a list takes, and whether `?fields=` narrows the response. */
  list: Route['list'];
  paging: Paging;
  takesFields: boolean;
  /** Whether the response is grouped by periods, which depend on a time zone. */
  hasPeriods?: boolean;
  /** The content of a response that is no row and no list, and of a body that is none. */
  content?: object;
  bodyContent?: (row: () => JsonSchema) => object;
  /** Whether the body may be a list of rows. */
  takesLists?: boolean;
  /** For a bulk edit, whose body and response are lists, the schema of each key that names a row. */
  itemKeys?: Record<string, JsonSchema>;
  /** Whether it writes several rows, so that nothing of a single row applies to it. */
  isAboutMany?: boolean;
  /** Whether it is about a row in the trash, which has no tag and is not shown. */
  isInTrash?: boolean;
  /** The declared action that it takes, whose `input` is its body. */
  declaredAction?: PlannedAction;
  /** Whether a PUT may answer 201. */
  mayCreate?: boolean;
  /** Whether the response also leaves out what the response to an update would. */
  showsAsUpdate?: boolean;
  /** What the summary says, in place of what the action implies. */
  summary?: string;
  /** What tells this path from the other of its handler in the operation's id, as `Csv` does in `exportCsv`. */
  idSuffix?: string;
  /** What the summary starts with, as in "Add the like of". */
  verb?: string;
}

export { outsideTransaction } from './db/transactions/outside-transaction.js';
export { FromContext, HiddenFor, ReadOnly, WriteOnly } from './decorators/access.js';
export { Can } from './decorators/can.js';
export type { Abilities } from './decorators/can.js';
export type { SerializerChange } from './decorators/changes.js';
export { Columns } from './decorators/columns.js';
export type {
  ActionName,
  Scope,
  SerializerActions,
  SerializerContext,
  SerializerRequest,
  SerializerUser,
  When,
  Where,
} from './decorators/context.js';
export type {
  AggregateOptions,
  CanOptions,
  ComputedOptions,
  FieldCodec,
  FieldOptions,
  FieldOverride,
  FieldType,
  HyperlinkedOptions,
  NestedOptions,
  RelationOptions,
  SerializerFile,
  UploadOptions,
  WithActions,
} from './decorators/field-options.js';
export { Aggregate, Computed, Field, Upload } from './decorators/fields.js';
export { Policy } from './decorators/policy.js';
export type { PolicyOptions } from './decorators/policy.js';
export { Hyperlinked, Nested, PrimaryKeyRelated, SlugRelated } from './decorators/relations.js';
export type {
  ConstraintMessage,
  DeclaredAction,
  RowChange,
  RowHook,
  SerializerOptions,
} from './decorators/serializer-options.js';
export { Serializer } from './decorators/serializer.js';
export type { StandardSchema } from './decorators/standard-schema.js';
export { decoratorsFor } from './decorators/typed/decorators-for.js';
export type { EntityDecorators } from './decorators/typed/decorators-for.js';
export type { Shown } from './decorators/typed/shown.js';
export { SerializerConfigError, SerializerValidationException } from './errors.js';
export type { SerializerIssue, SerializerRefusal } from './errors.js';
export type { ConventionName } from './http/conventions/convention.js';
export { Action, Input, Rows, UseSerializer } from './http/decorators.js';
export type { ImportCounts } from './http/import/import-rows.js';
export { SerializerInput } from './http/input.js';
export { RelationalSerializerInterceptor } from './http/interceptor.js';
export type { RelationalSerializerOptions } from './http/module/module-options.js';
export { ResourceController } from './http/resource/controller.js';
export type {
  ImportHandlers,
  ListingHandlers,
  ResourceHandlers,
} from './http/resource/controller.js';
export type { ResourceOptions } from './http/resource/resource-options.js';
export type { EnvelopeOptions } from './http/response/envelope.js';
export { problemDetails } from './http/response/problem-details.js';
export type {
  InputOptions,
  RowsOptions,
  ToggleOptions,
  UseSerializerOptions,
} from './http/routes/route-options.js';
export { SerializerRows } from './http/rows.js';
export { RelationalSerializerModule } from './module.js';
export type { RelationalSerializerAsyncOptions } from './module.js';
export type { RenderCall, SerializerCall } from './operation/call.js';
export type { SerializerLimits } from './plan/model/limits.js';
export type { FieldNaming } from './plan/model/naming.js';
export type {
  FieldPath,
  Grouping,
  NamedFilter,
  NamedFilters,
  PagingOptions,
  SummaryEntry,
} from './read/list/list-options.js';
export type { Page } from './read/list/page.js';
export { SerializerService } from './service.js';
export type { Rendered } from './service.js';
export type { Awaitable } from './values/awaitable.js';

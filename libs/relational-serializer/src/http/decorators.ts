import {
  createParamDecorator,
  type ExecutionContext,
  SetMetadata,
  type Type,
} from '@nestjs/common';
import type { ObjectLiteral } from 'typeorm';
import type { ActionName } from '../decorators/context.js';
import { SerializerConfigError } from '../errors.js';
import { registerInterceptor, setInnermostInterceptor } from '../internals/nest.js';
import { BoundInput } from './input.js';
import { RelationalSerializerInterceptor } from './interceptor.js';
import { ROUTE_KEYS } from './routes/metadata.js';
import {
  addToggleActions,
  type InputOptions,
  type RowsOptions,
  type UseSerializerOptions,
} from './routes/route-options.js';
import { BoundRows } from './rows.js';

/**
 * Shows what a controller or a handler returns through a DTO. `null` exempts one handler.
 *
 * @example
 * @Controller('books')
 * @UseSerializer(BookDto)
 * class BooksController {}
 */
export function UseSerializer(
  dto: Type | null,
  options: UseSerializerOptions = {},
): ClassDecorator & MethodDecorator {
  if (dto === undefined) {
    // Left alone, this would switch the allowlist off.
    throw new SerializerConfigError(
      '@UseSerializer',
      'its DTO is undefined',
      'Check the import, which may be circular',
    );
  }
  return (target: object, name?: string | symbol, descriptor?: PropertyDescriptor): void => {
    // A later decorator may replace the method, and with it the method's metadata.
    if (name !== undefined)
      Reflect.defineMetadata(ROUTE_KEYS.serializer, { dto, options }, target, name);
    const holder = (descriptor?.value ?? target) as object;
    Reflect.defineMetadata(ROUTE_KEYS.serializer, { dto, options }, holder);
    setInnermostInterceptor(holder, RelationalSerializerInterceptor);
    registerInterceptor(
      descriptor ? target : ((target as Type).prototype as object),
      RelationalSerializerInterceptor,
    );
  };
}

/**
 * Names a handler's action. A custom one is listed in the module's `actions` too.
 *
 * @example
 * @Post(':id/publish') @Action('publish') publish() {}
 */
export function Action(name: ActionName): MethodDecorator {
  return (target, method, descriptor) => {
    Reflect.defineMetadata(ROUTE_KEYS.action, name, target, method);
    SetMetadata(ROUTE_KEYS.action, name)(target, method, descriptor);
  };
}

/**
 * Gives a handler the request's `SerializerInput`.
 *
 * @example
 * @Post() create(@Input() input: SerializerInput<Book>) { return input.create(); }
 */
export function Input(options: InputOptions = {}): ParameterDecorator {
  return parameter(ROUTE_KEYS.input, options, BoundInput);
}

/**
 * Gives a handler the request's `SerializerRows`: scoped finding, paging, deleting and toggling.
 *
 * @example
 * @Get() list(@Rows({ search: ['title'] }) rows: SerializerRows<Book>) { return rows.page(); }
 */
export function Rows<Entity = ObjectLiteral, Dto = unknown>(
  options: RowsOptions<NoInfer<Entity>, NoInfer<Dto>> = {},
): ParameterDecorator {
  const inject = parameter(ROUTE_KEYS.rows, options, BoundRows);
  return (target, name, index) => {
    addToggleActions(target.constructor as Type, Object.keys(options.toggles ?? {}));
    inject(target, name, index);
  };
}

function parameter(
  key: string,
  options: object,
  Bound: new (context: ExecutionContext) => object,
): ParameterDecorator {
  const inject = createParamDecorator(
    (_: unknown, context: ExecutionContext) => new Bound(context),
  );
  return (target, name, index) => {
    Reflect.defineMetadata(key, options, target.constructor, name!);
    // A ValidationPipe that checks custom parameters passes over one whose type is Object.
    const types = Reflect.getOwnMetadata('design:paramtypes', target, name!) as
      unknown[] | undefined;
    if (types) types[index] = Object;
    inject()(target, name, index);
  };
}

import {
  applyDecorators,
  createParamDecorator,
  SetMetadata,
  UseInterceptors,
  type ExecutionContext,
  type Type,
} from '@nestjs/common';
import type { ObjectLiteral } from 'typeorm';
import type { ActionName } from '../decorators/context.js';
import { SerializerConfigError } from '../errors.js';
import { BoundRows } from './bound-rows.js';
import { unboundParameter, type Binder } from './direct-handlers.js';
import { BoundInput } from './input.js';
import { RelationalSerializerInterceptor } from './interceptor.js';
import { routeRequests } from './route-request.js';
import { ROUTE_KEYS } from './routes/metadata.js';
import type { InputOptions, RowsOptions, UseSerializerOptions } from './routes/options.js';
import { addToggleActions } from './routes/toggle-options.js';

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
  const decorate = applyDecorators(
    SetMetadata(ROUTE_KEYS.serializer, { dto, options }),
    UseInterceptors(RelationalSerializerInterceptor),
  );
  return (target: object, name?: string | symbol, descriptor?: PropertyDescriptor): void => {
    // A later decorator may replace the method, and with it the method's metadata.
    if (name !== undefined)
      Reflect.defineMetadata(ROUTE_KEYS.serializer, { dto, options }, target, name);
    decorate(target, name, descriptor);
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
  return parameter(ROUTE_KEYS.input, options, (routeRequest) => new BoundInput(routeRequest));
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
  const inject = parameter(ROUTE_KEYS.rows, options, (routeRequest) => new BoundRows(routeRequest));
  return (target, name, index) => {
    addToggleActions(target.constructor as Type, Object.keys(options.toggles ?? {}));
    inject(target, name, index);
  };
}

function parameter(key: string, options: object, bind: Binder): ParameterDecorator {
  const inject = createParamDecorator((_: unknown, context: ExecutionContext) => {
    const routeRequest = routeRequests.get(context.switchToHttp().getRequest<object>());
    return routeRequest ? bind(routeRequest) : unboundParameter(context, bind);
  });
  return (target, name, index) => {
    Reflect.defineMetadata(key, options, target.constructor, name!);
    // A ValidationPipe that checks custom parameters passes over one whose type is Object.
    const types = Reflect.getOwnMetadata('design:paramtypes', target, name!) as
      unknown[] | undefined;
    if (types) types[index] = Object;
    inject()(target, name, index);
  };
}

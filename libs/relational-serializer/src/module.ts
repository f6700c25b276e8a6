import {
  type DynamicModule,
  type FactoryProvider,
  Module,
  type ModuleMetadata,
} from '@nestjs/common';
import { DiscoveryModule } from '@nestjs/core';
import {
  OPTIONS,
  type RelationalSerializerOptions,
  RUNTIME,
} from './http/module/module-options.js';
import { HttpSetup } from './http/routes/http-setup.js';
import { InterceptorPlacementModule } from './http/routes/place-interceptor.js';
import { RouteChecker } from './http/routes/route-checker.js';
import { ROUTE_PARTS } from './http/routes/route-part.js';
import { RouteTable } from './http/routes/route-table.js';
import { Runtime } from './http/module/runtime.js';
import { SerializerService } from './service.js';
import { PARTS } from './http/resource/parts/all.js';

/** Options of `RelationalSerializerModule.forRootAsync`. */
export interface RelationalSerializerAsyncOptions {
  /** The modules that export what `inject` names. */
  imports?: ModuleMetadata['imports'];
  /** The providers to hand to `useFactory`. */
  inject?: FactoryProvider['inject'];
  /** Makes the module's options. */
  useFactory: (
    ...providers: never[]
  ) => RelationalSerializerOptions | Promise<RelationalSerializerOptions>;
}

/**
 * The global module. Import it once.
 *
 * @example
 * @Module({ imports: [TypeOrmModule.forRoot(database), RelationalSerializerModule.forRoot()] })
 * class AppModule {}
 */
@Module({})
export class RelationalSerializerModule {
  /** With options that are known up front. */
  static forRoot(options: RelationalSerializerOptions = {}): DynamicModule {
    return this.forRootAsync({ useFactory: () => options });
  }

  /** With options that come from other providers. */
  static forRootAsync({
    imports = [],
    inject,
    useFactory,
  }: RelationalSerializerAsyncOptions): DynamicModule {
    const options = { provide: OPTIONS, inject, useFactory } as FactoryProvider;
    return {
      module: RelationalSerializerModule,
      global: true,
      imports: [DiscoveryModule, InterceptorPlacementModule, ...imports],
      providers: [
        options,
        Runtime,
        { provide: RUNTIME, useExisting: Runtime },
        { provide: ROUTE_PARTS, useValue: PARTS },
        RouteTable,
        HttpSetup,
        RouteChecker,
        SerializerService,
      ],
      exports: [Runtime, RUNTIME, RouteTable, SerializerService],
    };
  }
}

import {
  Module,
  type DynamicModule,
  type FactoryProvider,
  type ModuleMetadata,
} from '@nestjs/common';
import { DiscoveryModule } from '@nestjs/core';
import { ContractChecker } from './contract/contract-checker.js';
import { ControllerScanner } from './controller-scanner.js';
import { OPTIONS, RUNTIME, type RelationalSerializerOptions } from './options.js';
import { ReplacedHandlersModule } from './routes/replaced-handlers.js';
import { RouteTable } from './routes/route-table.js';
import { Runtime } from './runtime.js';
import { SerializerService } from './service.js';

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
      imports: [DiscoveryModule, ReplacedHandlersModule, ...imports],
      providers: [
        options,
        Runtime,
        { provide: RUNTIME, useExisting: Runtime },
        RouteTable,
        ContractChecker,
        ControllerScanner,
        SerializerService,
      ],
      exports: [Runtime, RUNTIME, RouteTable, SerializerService],
    };
  }
}

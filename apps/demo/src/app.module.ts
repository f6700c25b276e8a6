import { Module, type DynamicModule } from '@nestjs/common';
import { TypeOrmModule } from '@nestjs/typeorm';
import { RelationalSerializerModule } from 'nestjs-relational-serializer';
import { AuthModule } from './auth/auth.module.js';
import { DatabaseSetup } from './database/database-setup.js';
import { databaseOptions } from './database/options.js';
import { DocsController } from './docs.js';
import { HaikusModule } from './haikus/haikus.module.js';
import { ProjectsModule } from './projects/projects.module.js';
import { Settings } from './settings.js';
import { SurfModule } from './surf/surf.module.js';
import { UsersModule } from './users/users.module.js';

/** The whole demo. */
@Module({
  imports: [
    RelationalSerializerModule.forRoot({ actions: ['register'] }),
    AuthModule,
    UsersModule,
    SurfModule,
    HaikusModule,
    ProjectsModule,
  ],
  controllers: [DocsController],
  providers: [DatabaseSetup],
})
export class AppModule {
  static with(settings: Settings): DynamicModule {
    return {
      module: AppModule,
      global: true,
      imports: [
        TypeOrmModule.forRoot({ ...databaseOptions(settings.databaseUrl), retryAttempts: 1 }),
      ],
      providers: [{ provide: Settings, useValue: settings }],
      exports: [Settings],
    };
  }
}

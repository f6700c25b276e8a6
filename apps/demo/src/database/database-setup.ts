import { Injectable, type OnApplicationBootstrap } from '@nestjs/common';
import { SerializerService } from 'nestjs-relational-serializer';
import { DataSource } from 'typeorm';
import { Settings } from '../settings.js';
import { User } from '../users/user.entity.js';
import { addSampleData } from './sample-data.js';

/** Statements that take and give back a lock which all processes on one database share. */
const LOCKS: Record<string, [take: string, release: string] | undefined> = {
  postgres: ['SELECT pg_advisory_lock(7211)', 'SELECT pg_advisory_unlock(7211)'],
  mysql: ['SELECT GET_LOCK(DATABASE(), 3600)', 'SELECT RELEASE_LOCK(DATABASE())'],
};

/** Migrates the database and fills an empty one, once, however many processes start together. */
@Injectable()
export class DatabaseSetup implements OnApplicationBootstrap {
  constructor(
    private readonly dataSource: DataSource,
    private readonly serializer: SerializerService,
    private readonly settings: Settings,
  ) {}

  async onApplicationBootstrap(): Promise<void> {
    const { dataSource } = this;
    const [take, release] = LOCKS[dataSource.options.type] ?? [];
    const runner = dataSource.createQueryRunner();
    try {
      if (take) await runner.query(take);
      await dataSource.runMigrations();
      if (this.settings.sampleData && !(await dataSource.manager.exists(User))) {
        await dataSource.transaction((manager) => addSampleData(this.serializer, manager));
      }
    } finally {
      if (release) await runner.query(release);
      await runner.release();
    }
  }
}

import pg from 'pg';
import type { DataSourceOptions } from 'typeorm';
import { LoginAttempt, Token } from '../auth/auth.entities.js';
import { Haiku, Like, Tag } from '../haikus/haiku.entities.js';
import { Material, Project } from '../projects/project.entities.js';
import { Surfer, SurfGroup, SurfInstructor } from '../surf/surf.entities.js';
import { User } from '../users/user.entity.js';
import { CreateTables1797724800000 } from './migrations/create-tables.js';

const SCHEMA = {
  entities: [
    User,
    Token,
    LoginAttempt,
    SurfInstructor,
    Surfer,
    SurfGroup,
    Tag,
    Haiku,
    Like,
    Project,
    Material,
  ],
  migrations: [CreateTables1797724800000],
};

/** TypeORM's options for a `DATABASE_URL`. Every database keeps its instants in UTC. */
export function databaseOptions(url: string): DataSourceOptions {
  if (url.startsWith('sqlite:')) {
    return {
      ...SCHEMA,
      type: 'sqlite',
      database: url.slice('sqlite:'.length),
      enableWAL: true,
      busyTimeout: 5000,
    };
  }
  if (/^postgres(ql)?:/.test(url)) {
    // The driver would read and write a `timestamp` in the process's own zone.
    pg.defaults.parseInputDatesAsUTC = true;
    pg.types.setTypeParser(pg.types.builtins.TIMESTAMP, (text) => new Date(`${text}Z`));
    return {
      ...SCHEMA,
      type: 'postgres',
      url,
      uuidExtension: 'pgcrypto',
      installExtensions: false,
      extra: { options: '-c timezone=UTC' },
    };
  }
  if (url.startsWith('mysql:')) {
    return { ...SCHEMA, type: 'mysql', url, timezone: 'Z', dateStrings: ['DATE'] };
  }
  throw new Error('DATABASE_URL has to start with sqlite:, postgres:// or mysql://');
}

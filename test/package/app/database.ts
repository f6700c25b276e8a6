import type { DataSourceOptions } from 'typeorm';
import { Author, Book, Chapter, Tag } from './entities.js';

const type = process.env.SQLITE_DRIVER ?? 'sqlite';

export const database = {
  type,
  database: type === 'sqljs' ? undefined : ':memory:',
  entities: [Author, Tag, Book, Chapter],
  synchronize: true,
} as DataSourceOptions;

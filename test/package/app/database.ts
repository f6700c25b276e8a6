import type { DataSourceOptions } from 'typeorm';
import { Author, Book, Chapter, Tag } from './entities.js';

export const database = {
  type: process.env.SQLITE_DRIVER ?? 'sqlite',
  database: ':memory:',
  entities: [Author, Tag, Book, Chapter],
  synchronize: true,
} as DataSourceOptions;

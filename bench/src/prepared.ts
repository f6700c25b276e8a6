import type { DataSource } from 'typeorm';

const names = new Map<string, string>();

/** A PostgreSQL data source on which `query` prepares its statement, as the library's option does. */
export function preparing(db: DataSource): DataSource {
  const query = (text: string, values?: unknown[]): Promise<unknown> => {
    if (!names.has(text)) names.set(text, `floor${names.size}`);
    // TypeORM hands its first argument to `pg` as it is.
    return db.query({ name: names.get(text), text } as never, values);
  };
  return { options: db.options, query } as DataSource;
}

// The settings of `TEST_PROFILE=unfriendly`. None is global, so other runs can share the server.
import mysql from 'mysql2';

export const ICU_COLLATION = " TEMPLATE template0 LOCALE_PROVIDER icu ICU_LOCALE 'en-US'";
export const OTHER_SCHEMA = 'elsewhere';

/** Statements after which a database's sessions run as a role of its name, under row-level security. */
export function unfriendlyPostgres(name: string) {
  return [
    `CREATE ROLE ${name}`,
    `GRANT ALL ON DATABASE ${name} TO ${name}`,
    `CREATE SCHEMA ${OTHER_SCHEMA} AUTHORIZATION ${name}`,
    `CREATE FUNCTION public.secure_new_tables() RETURNS event_trigger LANGUAGE plpgsql AS $$
      DECLARE created text;
      BEGIN
        FOR created IN SELECT DISTINCT object_identity FROM pg_event_trigger_ddl_commands()
          WHERE command_tag = 'CREATE TABLE' AND object_type = 'table' AND NOT in_extension
        LOOP
          EXECUTE format('ALTER TABLE %s ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY', created);
          EXECUTE format('CREATE POLICY everything ON %s USING (true)', created);
        END LOOP;
      END $$`,
    `CREATE EVENT TRIGGER secure_new_tables ON ddl_command_end WHEN TAG IN ('CREATE TABLE')
      EXECUTE FUNCTION public.secure_new_tables()`,
    ...[
      `role = ${name}`,
      `search_path = ${OTHER_SCHEMA}, public`,
      "default_transaction_isolation = 'repeatable read'",
      'extra_float_digits = 0',
    ].map((setting) => `ALTER DATABASE ${name} SET ${setting}`),
  ];
}

/** The options for a driver whose connections each begin with some statements. */
export function mysqlDriverWith(...statements: string[]) {
  const createPool = (options: mysql.PoolOptions) =>
    mysql.createPool(options).on('connection', (connection) => {
      for (const statement of statements) connection.query(statement);
    });
  return { connectorPackage: 'mysql2', driver: { ...mysql, createPool } };
}

/** Options that keep the server's own `sql_mode`, for tests that need a missing value refused. */
export const STRICT_MODE = { driver: undefined };

/** Options for a loose server, and for a driver that counts rows and parses values otherwise. */
export function unfriendlyMysql() {
  return {
    ...mysqlDriverWith(
      "SET SESSION sql_mode = 'ANSI_QUOTES'",
      'SET SESSION TRANSACTION ISOLATION LEVEL READ COMMITTED',
    ),
    flags: ['-FOUND_ROWS'],
    dateStrings: ['DATE', 'DATETIME'],
    extra: { jsonStrings: true },
  };
}

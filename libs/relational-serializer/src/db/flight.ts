import {
  QueryFailedError,
  type QueryResult,
  type QueryRunner,
  QueryRunnerAlreadyReleasedError,
} from 'typeorm';
import { divert } from '../internals/diverted.js';
import { canSendTogether, type PgClient, type PgResult, sendTogether } from '../internals/pg.js';
import { isOwnQueryMethod } from '../internals/typeorm.js';
import { extend } from '../values/objects.js';
import type { DriverError } from './dialects/dialect.js';
import { StaleStatement, type Statement } from './prepared-statements.js';
import type { Schema } from './schema/table.js';

// A flight is several statements in one round trip. TypeORM sends one at a time, so this file does
// for each what its query runner would: it logs the statement, and wraps its error.

/** What a flight needs to know of its data source. */
export type FlightSource = Pick<Schema, 'dataSource' | 'dialect' | 'preparedStatements'>;

/** What became of a statement: its result, or else an error. */
export type Outcome = Pick<QueryResult, 'records' | 'affected' | 'raw'> | Error;

/** A statement did not run, since one before it in its flight failed. That one's error is the news. */
export class StatementSkipped extends Error {
  constructor() {
    super('An earlier statement of the transaction has failed');
  }
}

/** Whether a runner's statements can go as flights. A subscriber may run statements between any two. */
export function takesFlights(
  { dataSource, dialect }: FlightSource,
  query: QueryRunner['query'],
): boolean {
  return (
    dialect.flights !== undefined &&
    isOwnQueryMethod(query) &&
    !dataSource.subscribers.some((one) => one.beforeQuery ?? one.afterQuery)
  );
}

/** Sends statements on a runner that `takesFlights`. `sendAlone` is TypeORM's way, for a driver that has no other. */
export async function sendFlight(
  source: FlightSource,
  runner: QueryRunner,
  statements: readonly Statement[],
  sendAlone: (statement: Statement) => Promise<Outcome>,
): Promise<Outcome[]> {
  if (runner.isReleased) throw new QueryRunnerAlreadyReleasedError();
  const client = (await runner.connect()) as PgClient;
  if (!canSendTogether(client)) return sendInTurn(statements, sendAlone);
  const { logger, options } = source.dataSource;
  for (const { text, values } of statements) logger.logQuery(text, values as unknown[], runner);
  const start = options.maxQueryExecutionTime ? Date.now() : 0;
  const results = await sendTogether(client, statements);
  const took = start && Date.now() - start;
  return results.map(({ rows, rowCount, command, error, wasPrepared }, at): Outcome => {
    const { text, values, name } = statements[at];
    if (error) {
      if (isStale(source, name, wasPrepared, error)) return new StaleStatement(error);
      // A commit's check fails by design, and the checks that follow it say what is wrong.
      if (source.dialect.flights!.failedWith(error) === undefined)
        logger.logQueryError(error, text, values as unknown[], runner);
      return new QueryFailedError(text, values as unknown[], error);
    }
    if (!command) return new StatementSkipped();
    // The server does not say how long each one took.
    if (took > (options.maxQueryExecutionTime ?? 0) && !isControlStatement(text))
      logger.logQuerySlow(took, text, values as unknown[], runner);
    return { records: rows, affected: rowCount, raw: { command } };
  });
}

/** Sends one statement by TypeORM's own `query`, which `send` calls, and still has it prepared and weighed. */
export async function sendThroughTypeOrm<Result>(
  source: FlightSource,
  runner: QueryRunner,
  statement: Statement,
  send: (values: unknown[]) => Promise<Result>,
): Promise<Result> {
  const { flights, divert: divertsItself } = source.dialect;
  const { name, meter, values } = statement;
  if (runner.isReleased || !(name ?? meter) || !(flights ?? divertsItself))
    return send(values as unknown[]);
  const client = (await runner.connect()) as PgClient;
  if (divertsItself) return send(divertsItself(client, statement) as unknown[]);
  let stale: Error | undefined;
  const sendAlone = async (sent: Statement): Promise<PgResult> => {
    const [result] = await sendTogether(client, [sent]);
    if (result.error && isStale(source, sent.name, result.wasPrepared, result.error))
      stale = new StaleStatement(result.error);
    return result.error ? Promise.reject(result.error) : result;
  };
  const diverted = divert(client, ['query'], statement, ({ args: [text], proceed }) => {
    if (typeof text !== 'string' || !canSendTogether(client)) return proceed();
    return sendAlone(
      text === statement.text ? statement : extend(statement, { text, name: undefined }),
    );
  });
  return send(diverted).catch((error: unknown) => Promise.reject(stale ?? error));
}

/** A statement for a transaction that cannot start again, and so must meet none that is out of date on the server. */
export function withoutServersName({ dialect }: FlightSource, statement: Statement): Statement {
  return dialect.flights && statement.name ? extend(statement, { name: undefined }) : statement;
}

/** Whether a statement is one that TypeORM's transaction methods send. */
export function isControlStatement(text: string): boolean {
  return /^(BEGIN|START TRANSACTION|SET TRANSACTION|COMMIT|ROLLBACK|SAVEPOINT|RELEASE)\b/.test(
    text,
  );
}

/** Whether an error only follows from that of an earlier statement. */
export function isAftermath(error: unknown): boolean {
  return (
    error instanceof StatementSkipped ||
    (error as { driverError?: DriverError })?.driverError?.code === '25P02'
  );
}

async function sendInTurn(
  statements: readonly Statement[],
  sendAlone: (statement: Statement) => Promise<Outcome>,
): Promise<Outcome[]> {
  const outcomes: Outcome[] = [];
  for (const statement of statements)
    outcomes.push(
      outcomes.some(isFailure)
        ? new StatementSkipped()
        : await sendAlone(statement).catch((error: Error) => error),
    );
  return outcomes;
}

/** Whether a statement has no result. */
export function isFailure(outcome: Outcome): outcome is Error {
  return !('records' in outcome);
}

/** Behind a pooler, even a statement that is new to this connection may be an old one of the server's. */
function isStale(
  { preparedStatements }: FlightSource,
  name: string | undefined,
  wasPrepared: boolean | undefined,
  error: Error,
): boolean {
  return (
    name !== undefined &&
    (wasPrepared || !preparedStatements.isDirect) &&
    preparedStatements.isStale(error)
  );
}

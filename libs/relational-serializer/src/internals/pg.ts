// All that the library uses of `pg` beyond its public API. Where a client is not as this file
// expects, `canSendTogether` says so, and its statements go through TypeORM one by one.

import type { RowMeter } from './diverted.js';
import { fastestLike, type Parser } from './pg-parsers.js';

/** A statement as `pg` is to send it. */
export interface PgStatement {
  readonly text: string;
  readonly values: readonly unknown[];
  /** The name to prepare it under. One that was prepared under an older `version` is prepared anew. */
  readonly name?: string;
  readonly version?: number;
  /** Whether its rows are wanted as lists. Its columns are named by their places then. */
  readonly asLists?: boolean;
  /** Sees each row before it is parsed. Once it refuses one, none is kept. */
  readonly meter?: RowMeter;
  /** Whether it only controls the transaction, and so has no columns to ask for. */
  readonly isControl?: boolean;
}

/** What became of one statement. One that has neither a `command` nor an `error` was skipped. */
export interface PgResult {
  readonly rows: unknown[];
  command?: string;
  rowCount?: number;
  error?: Error;
  /** Whether the server had the statement from an earlier use. */
  wasPrepared?: boolean;
}

type Callback = (error: Error | null | undefined, result?: PgResult) => void;

type ValueMapper = (value: unknown) => unknown;

interface Field {
  readonly name: string;
  readonly dataTypeID: number;
}

interface Wire {
  readonly stream: { cork?(): void; uncork?(): void };
  parse(message: { name: string; text: string }): void;
  bind(message: { statement: string; values: unknown[]; valueMapper?: ValueMapper }): void;
  describe(message: { type: 'P'; name: string }): void;
  execute(message?: object): void;
  close(message: { type: 'S'; name: string }): void;
  sync(): void;
}

/** A connection of `pg`'s pool. */
export interface PgClient {
  readonly connection?: Partial<Wire>;
  readonly binary?: boolean;
  readonly pipeline?: boolean;
  /** The process that the other end says it is. A pooler makes one up. */
  readonly processID?: number;
  getTypeParser(oid: number, format: 'text'): Parser;
  query(submittable: object, callback: Callback): unknown;
}

interface QueryClass {
  new (config: object): { submit(wire: object): unknown };
  readonly prototype: object;
}

/** What is known of one connection. */
interface ClientState {
  readonly toParameter: ValueMapper;
  /** The statements that it has prepared, the one that was last used at the end. */
  readonly prepared: Map<string, { readonly version?: number; readonly fields: readonly Field[] }>;
  /** A stand-in whose `query` runs the app's instrumentation, and sends nothing. */
  readonly silent: PgClient;
}

/** Each prepared statement takes memory on the server until its connection closes. */
const MAX_PREPARED = 100;
/** What the server says of a statement that has found or changed rows, as in `INSERT 0 5`. */
const COMMAND_TAG = /^(\w+) (?:0 )?(\d+)$/;
const NO_FIELDS: readonly Field[] = [];

const states = new WeakMap<PgClient, ClientState | null>();

/** Whether `sendTogether` works with a client. It does not with `pg-native`, or with binary results. */
export function canSendTogether(client: PgClient): boolean {
  if (!states.has(client)) states.set(client, stateOf(client));
  return states.get(client) !== null;
}

/** Sends statements in one round trip. After one has failed, the server skips the rest. */
export function sendTogether(
  client: PgClient,
  statements: readonly PgStatement[],
): Promise<PgResult[]> {
  return new Promise((resolve) => {
    const state = states.get(client)!;
    const flight = new Flight(client, state, statements);
    // In pipeline mode `pg` takes only its own class, since a cursor would keep the connection. This does not.
    if (client.pipeline)
      Object.setPrototypeOf(
        flight,
        Object.create(
          queryClassOf(client)!.prototype,
          Object.getOwnPropertyDescriptors(Flight.prototype),
        ) as object,
      );
    const others: Announced[] = [];
    client.query(flight, (error) => {
      // `query_timeout` calls back before it tells the flight.
      if (error) flight.giveUp(error);
      others.forEach((other, at) =>
        other.callback?.(flight.errorOf(at + 1), flight.results[at + 1]),
      );
      resolve(flight.results);
    });
    // Tracers wrap `query`, and so see the first statement alone unless they are told of the others.
    for (let at = 1; at < statements.length; at++) {
      others.push(new Announced(statements[at]));
      state.silent.query(others[at - 1], () => undefined);
    }
  });
}

/** A statement as a tracer reads it. One with a `name` is never copied or changed. */
class Announced {
  readonly name = '';
  readonly text: string;
  readonly values: readonly unknown[];
  callback?: Callback;

  constructor({ text, values }: PgStatement) {
    this.text = text;
    this.values = values;
  }

  submit(_wire: Wire): Error | null {
    return new Error('This statement has been sent with another');
  }

  handleError(_error: Error): void {}
}

/** Statements under one Sync, as a `Submittable` of `pg`'s. It has only methods, so that its prototype can be copied. */
class Flight implements Announced {
  readonly name = '';
  readonly text: string;
  readonly values: readonly unknown[];
  readonly results: PgResult[];
  callback?: Callback;
  private readonly parameters: unknown[][];
  private readonly fields: (readonly Field[] | undefined)[] = [];
  private parsers?: (Parser | undefined)[];
  private at = 0;
  private isOver = false;

  constructor(
    private readonly client: PgClient,
    private readonly state: ClientState,
    private readonly statements: readonly PgStatement[],
  ) {
    [{ text: this.text, values: this.values }] = statements;
    this.results = statements.map(() => ({ rows: [] }));
    // A value that cannot be sent has to throw before anything is written.
    this.parameters = statements.map(({ values }) =>
      values.map((value) => state.toParameter(value)),
    );
  }

  submit(wire: Wire): null {
    const { prepared } = this.state;
    wire.stream.cork?.();
    if (prepared.size + this.statements.length > MAX_PREPARED) this.makeRoom(wire);
    this.statements.forEach(({ name = '', text, version, isControl }, at) => {
      const known = prepared.get(name);
      const isPrepared = (this.results[at].wasPrepared =
        known !== undefined && known.version === version);
      if (!isPrepared && name) wire.close({ type: 'S', name });
      if (!isPrepared) wire.parse({ name, text });
      wire.bind({ statement: name, values: this.parameters[at] });
      // The server refuses a prepared statement whose columns have changed, so they are asked for once.
      if (isPrepared) this.fields[at] = known!.fields;
      else if (!isControl) wire.describe({ type: 'P', name: '' });
      wire.execute();
      if (name && !isPrepared) prepared.set(name, { version: NaN, fields: NO_FIELDS });
    });
    wire.sync();
    wire.stream.uncork?.();
    return null;
  }

  /** Closes the statements that were used longest ago, so that this flight's new ones fit. */
  private makeRoom(wire: Wire): void {
    const { prepared } = this.state;
    const added = this.statements.filter(({ name }) => name && !prepared.has(name)).length;
    for (const name of prepared.keys()) {
      if (added === 0 || prepared.size + added <= MAX_PREPARED) break;
      prepared.delete(name);
      wire.close({ type: 'S', name });
    }
  }

  handleRowDescription({ fields }: { fields: Field[] }): void {
    this.fields[this.at] = fields;
  }

  handleDataRow({ fields: cells }: { fields: unknown[] }): void {
    const { at } = this;
    const fields = this.fields[at]!;
    const result = this.results[at];
    if (this.statements[at].meter?.admits(cells) === false) return void (result.rows.length = 0);
    const parsers = (this.parsers ??= fields.map(({ dataTypeID }) =>
      fastestLike(this.client.getTypeParser(dataTypeID, 'text'), dataTypeID),
    ));
    try {
      for (let index = 0; index < cells.length; index++) {
        const parse = parsers[index];
        if (parse && cells[index] !== null) cells[index] = parse(cells[index] as string);
      }
    } catch (error) {
      result.error ??= error as Error;
    }
    if (this.statements[at].asLists) return void result.rows.push(cells);
    const row: Record<string, unknown> = {};
    for (let index = 0; index < cells.length; index++) row[fields[index].name] = cells[index];
    result.rows.push(row);
  }

  handleCommandComplete({ text }: { text: string }): void {
    const { name, version } = this.statements[this.at];
    const { prepared } = this.state;
    const result = this.results[this.at];
    const [, command = text, count = 0] = COMMAND_TAG.exec(text) ?? [];
    result.command = command;
    result.rowCount = +count;
    if (name && (!result.wasPrepared || prepared.size >= MAX_PREPARED)) {
      prepared.delete(name);
      prepared.set(name, { version, fields: this.fields[this.at] ?? NO_FIELDS });
    }
    this.parsers = undefined;
    this.at++;
  }

  handleError(error: Error): void {
    this.giveUp(error);
    this.handleReadyForQuery();
  }

  /** Blames an error on the statement that is running. After the last answer, it changes nothing. */
  giveUp(error: Error): void {
    if (!this.isOver && this.at < this.results.length) this.results[this.at].error ??= error;
  }

  handleReadyForQuery(): void {
    if (this.isOver) return;
    this.isOver = true;
    this.callback?.(this.errorOf(0), this.results[0]);
  }

  /** The error of a statement, or of the one before it that has kept it from running. */
  errorOf(at: number): Error | undefined {
    const { command, error } = this.results[at];
    return error ?? (command ? undefined : this.results[this.at]?.error);
  }
}

function stateOf(client: PgClient): ClientState | null {
  const steps = ['parse', 'bind', 'describe', 'execute', 'close', 'sync'] as const;
  const hasWire = steps.every((step) => typeof client.connection?.[step] === 'function');
  const toParameter =
    hasWire && !client.binary && '_pulseQueryQueue' in client && valueMapperOf(client);
  if (!toParameter) return null;
  const noQueue = { value: { length: 0, push: () => 0, indexOf: () => -1 } };
  const silent = Object.create(client, {
    queryQueue: noQueue,
    _queryQueue: noQueue,
    _pulseQueryQueue: { value: () => undefined },
    pipeline: { value: false },
  }) as PgClient;
  return { toParameter, prepared: new Map(), silent };
}

function queryClassOf(client: PgClient): QueryClass | undefined {
  return (client.constructor as { Query?: QueryClass }).Query;
}

/** The function with which `pg` turns a value into a parameter. It shows that only to a connection. */
function valueMapperOf(client: PgClient): ValueMapper | undefined {
  let found: ValueMapper | undefined;
  const nothing = (): undefined => undefined;
  const wire = {
    ...Object.fromEntries(
      ['parse', 'describe', 'execute', 'sync', 'flush'].map((step) => [step, nothing]),
    ),
    stream: {},
    parsedStatements: {},
    submittedNamedStatements: {},
    bind: ({ valueMapper }: { valueMapper?: ValueMapper }) => (found = valueMapper),
  };
  try {
    new (queryClassOf(client)!)({ text: 'SELECT $1', values: [1] }).submit(wire);
  } catch {
    return undefined;
  }
  return found;
}

import type { EntityManager } from 'typeorm';
import { Database } from '../../db/database.js';
import { Row } from '../../db/entities/row.js';
import {
  amendIssues,
  atPlace,
  refusalOf,
  SerializerValidationException,
  WriteContention,
} from '../../errors.js';
import type { SerializerCall } from '../../operation/call.js';
import { showRows } from '../../operation/show.js';
import { saveBody, targetOfAll, type WrittenRows } from '../../operation/write.js';
import { isVersion, plansOfEveryKind, readAccess } from '../../plan/access/field-access.js';
import { type Operation, tableOf } from '../../plan/operation.js';
import { viewOf } from '../../plan/view/view.js';
import { findRows } from '../../read/find.js';
import { BATCH_OBJECTS } from '../../read/list/batches.js';
import { attachNeeds } from '../../read/needs.js';
import { ResponseTooLarge } from '../../read/object-count.js';
import type { Awaitable } from '../../values/awaitable.js';
import { BodyPath, Issues } from '../../values/issues.js';
import { type AnyObject, isNil, partition } from '../../values/objects.js';
import { Problem } from '../../values/problem.js';
import { isUnsafeInteger } from '../../values/types/parse-numbers.js';
import { weightOf } from '../../values/weight.js';
import { deferredFailure, RejectedStatement } from '../../write/database-error-to-issue.js';
import { tooMany } from '../../write/input/body-limits.js';
import type { Target } from '../../write/model/write-request.js';
import type { RouteRequest } from '../route-request.js';
import { findByKeys, type NamedKey, namedKeys } from '../routes/named-keys.js';
import type { Route } from '../routes/route.js';
import { type ImportBody, type ImportRow, ndjsonRows } from './import-body.js';
import { csvSource, type ImportSource, jsonSource } from './sources.js';

/** So many rows are in memory as entities at once. */
const BATCH_SIZE = 1000;
/** A batch also ends once its rows weigh this share of what a request may hold. */
const BATCH_SHARE = 1 / 8;

/** What an import did. */
export interface ImportCounts {
  /** The rows whose key was not known. */
  created: number;
  /** The stored rows that it changed. */
  updated: number;
  /** The stored rows that were as the file has them. */
  unchanged: number;
}

/** How a resource imports. */
export interface ImportPlan extends Pick<SerializerCall, 'set'> {
  /** The properties that match rows. With none, it is the primary key. */
  readonly by?: readonly string[];
  /** The routes whose DTOs and options the rows are written under. */
  readonly create: Route;
  readonly update: Route;
}

/** Creates or updates each row of a file, in one transaction. */
export async function importRows(
  request: RouteRequest,
  plan: ImportPlan,
  body: ImportBody,
): Promise<ImportCounts> {
  const operations = await openAll(request, plan);
  const { update, create, list } = operations;
  const { settings, session } = update;
  const keys = namedKeys(update.boundDto, plan.by, settings);
  const source =
    'list' in body
      ? jsonSource(() => body.list.map((sent, index) => ({ index, sent })))
      : body.format === 'ndjson'
        ? jsonSource(() => ndjsonRows(body.text, settings.limits))
        : csvSource(
            body.text,
            [update, create, list],
            keys,
            () => viewOf(list.boundDto, list.context, undefined).view,
          );
  const database = session!.schema as Database;
  try {
    return await database.atomically(session!.manager, async ({ manager }) => {
      const run = new ImportRun(request, plan, source, keys, manager);
      let batch: ImportRow[] = [];
      let weight = 0;
      for (const row of source.rows()) {
        if (row.index === settings.limits.storedRows) throw tooMany(row.index, 'rows');
        weight += weightOf(row.sent);
        if (batch.push(row) < BATCH_SIZE && weight < settings.limits.storedBytes * BATCH_SHARE)
          continue;
        await run.store(batch);
        [batch, weight] = [[], 0];
      }
      await run.store(batch);
      return run.counts;
    });
  } catch (error) {
    const failure = deferredFailure(update, error, false);
    throw failure instanceof RejectedStatement ? failure.answer : failure;
  }
}

async function openAll(
  request: RouteRequest,
  plan: ImportPlan,
  manager?: EntityManager,
): Promise<Record<'create' | 'update' | 'list', Operation>> {
  const openAs = ({ dto, input, options }: Route, action: string): Awaitable<Operation> => {
    const written = input?.dto ?? dto;
    const fields = written === dto ? options.fields : undefined;
    return request.open(action, { action, partial: action === 'update', fields, manager }, written);
  };
  return {
    create: await openAs(plan.create, plan.create.action ?? 'create'),
    update: await openAs(plan.update, plan.update.action ?? 'update'),
    list: await request.open('list', { action: 'list', manager }),
  };
}

/** A row of the file, with the stored row that its key names. */
interface Matched {
  readonly sent: ImportRow;
  readonly key?: string;
  readonly stored?: Row;
}

/** One attempt at an import, in its transaction. */
class ImportRun {
  readonly counts: ImportCounts = { created: 0, updated: 0, unchanged: 0 };
  /** The keys of the batches so far as the file spells them, and their rows, with whether each is new. */
  private readonly keysSeen = new Set<string | undefined>();
  private readonly rowsSeen = new Map<unknown, boolean>();

  constructor(
    private readonly request: RouteRequest,
    private readonly plan: ImportPlan,
    private readonly source: ImportSource,
    private readonly keys: readonly NamedKey[],
    private readonly manager: EntityManager,
  ) {}

  /** Stores some rows. If they are refused together, as by a constraint or a limit, it tries each half. */
  async store(rows: readonly ImportRow[]): Promise<void> {
    if (rows.length === 0) return;
    try {
      await Database.of(this.manager.connection).atomically(this.manager, ({ manager }) =>
        this.storeBatch(rows, manager),
      );
    } catch (error) {
      const refusal = error instanceof WriteContention ? undefined : refusalOf(error);
      const isAboutAll = refusal?.issues.some(({ path }) => typeof path[0] !== 'number');
      if (isAboutAll && rows.length > 1) {
        await this.store(rows.slice(0, rows.length >> 1));
        return this.store(rows.slice(rows.length >> 1));
      }
      throw (
        amendIssues(refusal ? error : undefined, (issue) => {
          if (typeof issue.path[0] !== 'number') issue.path = [rows[0].index, ...issue.path];
          const { line } = rows[Number(issue.path[0]) - rows[0].index] ?? {};
          if (line !== undefined) issue.line = line;
        }) ?? error
      );
    }
  }

  private async storeBatch(rows: readonly ImportRow[], manager: EntityManager): Promise<void> {
    const { request, source, counts } = this;
    const { create, update, list } = await openAll(request, this.plan, manager);
    const issues = new Issues();
    const matched = await this.match(update, rows, issues);
    const shown = await this.show(list, matched);
    const items = matched.flatMap((one) => {
      const body = source.bodyOf(one.sent, one.stored && (shown.get(one.stored) ?? {}));
      if (!(body instanceof Problem))
        return { ...one, body: one.stored ? this.asPatch(update, one.sent, body) : body };
      issues.report(new BodyPath().at(one.sent.index), body);
      return [];
    });
    const [known, fresh] = partition(items, ({ stored }) => stored);
    const [edited, same] = partition(known, ({ body }) => Object.keys(body).length > 0);
    const save = async (
      operation: Operation,
      some: typeof items,
      target?: Target,
    ): Promise<WrittenRows | undefined> => {
      const places = some.map(({ sent }) => sent.index);
      const form = source.isText ? { size: { objects: 0, values: 0 } } : undefined;
      const set = { ...this.plan.set, ...request.within };
      try {
        return await saveBody(operation, {
          body: some.map(({ body }) => body),
          form,
          places,
          target,
          set,
        });
      } catch (error) {
        if (!(error instanceof SerializerValidationException)) throw error;
        for (const issue of error.issues) issues.report(new BodyPath(), issue);
        return undefined;
      }
    };

    await this.askGuard(update, same);
    if (fresh.length > 0) {
      await atPlace(fresh[0].sent.index, () => request.guard?.(undefined, create.context));
      for (const check of request.beforeCreate) check();
    }
    const target = (): Target =>
      request.guarded(
        update,
        targetOfAll(
          update,
          edited.map(({ stored }) => stored!),
          request.within,
        ),
        'update',
      );
    const updated = edited.length > 0 ? await save(update, edited, target()) : undefined;
    const created = fresh.length > 0 ? await save(create, fresh) : undefined;
    if (issues.any)
      throw new SerializerValidationException(
        issues.toError().issues.sort((a, b) => Number(a.path[0]) - Number(b.path[0])),
      );

    for (const { key, stored } of matched) {
      this.keysSeen.add(key);
      if (stored) this.rowsSeen.set(stored.identity(), false);
    }
    for (const entity of created?.rows ?? [])
      this.rowsSeen.set(new Row(tableOf(create), entity).identity(), true);
    counts.created += fresh.length;
    counts.updated += updated?.changed ?? 0;
    counts.unchanged += known.length - (updated?.changed ?? 0);
  }

  /** Finds the stored row of each key, and leaves out a row whose key has come before. */
  private async match(
    operation: Operation,
    rows: readonly ImportRow[],
    issues: Issues,
  ): Promise<Matched[]> {
    const { keys, source, keysSeen, rowsSeen } = this;
    const texts = rows.map((row) => {
      const parts = keys.map(({ name }) => source.valueOf(row, name));
      const isKey = parts.every(
        (part) => !isNil(part) && part !== '' && typeof part !== 'object' && !isUnsafeInteger(part),
      );
      return isKey ? parts.map(String) : undefined;
    });
    const found = await findByKeys(operation, keys, texts, this.request.within);
    const isCounted = keys.some(({ column }) => column.generated);
    const inBatch = new Set<unknown>();
    return rows.flatMap((sent, at) => {
      const key = texts[at] && JSON.stringify(texts[at]).normalize('NFC');
      // A new row may have been given the number that the file has for another.
      const stored = isCounted && rowsSeen.get(found[at]?.identity()) ? undefined : found[at];
      const name = stored ? `row ${stored.identity()}` : key;
      if (key === undefined) return { sent };
      if (
        !keysSeen.has(key) &&
        !inBatch.has(name) &&
        !(stored && rowsSeen.has(stored.identity()))
      ) {
        inBatch.add(name);
        return { sent, key, stored };
      }
      issues.add(new BodyPath().at(sent.index).at(keys[0].name), 'duplicate', 'is given twice');
      return [];
    });
  }

  /** The stored rows as an export would show them, as far as the file has their fields. */
  private async show(
    operation: Operation,
    matched: readonly Matched[],
  ): Promise<Map<Row, AnyObject>> {
    const { boundDto, context, settings } = operation;
    const known = matched.filter(({ stored }) => stored);
    if (known.length === 0) return new Map();
    const visible = plansOfEveryKind(boundDto, 'list').flatMap(({ fields }) =>
      fields.filter((field) => readAccess(field, context) !== false),
    );
    const names = this.source
      .namesIn(known.map(({ sent }) => sent))
      .filter((name) => visible.some((field) => field.name === name));
    const selection = { only: new Set(names), expand: new Set<string>(), below: new Map() };
    const entities = known.map(({ stored }) => ({ ...stored!.entity }));
    const max = Math.min(
      settings.limits.responseObjects,
      known.length > 1 ? 10 * BATCH_OBJECTS : Infinity,
    );
    const shown = await showRows(boundDto.dto, entities, {
      open: () => operation,
      viewFor: () => viewOf(boundDto, context, selection),
      checked: new WeakSet(entities),
      isOnManager: true,
      limits: { ...settings.limits, responseObjects: max },
    }).catch((error: unknown) => {
      throw error instanceof ResponseTooLarge
        ? tooMany(error.max, `${error.unit} in a stored row`)
        : error;
    });
    // A row that has gone since it was found would shift the others.
    if ((shown as AnyObject[]).length < known.length) throw new WriteContention();
    return new Map(known.map(({ stored }, at) => [stored!, (shown as AnyObject[])[at]]));
  }

  /** A stored row's changes. They have no key, and keep the file's version so that a rival's write is noticed. */
  private asPatch({ boundDto }: Operation, row: ImportRow, body: AnyObject): AnyObject {
    for (const { name } of this.keys) delete body[name];
    const version = boundDto.plan(['update']).fields.find(isVersion)?.name;
    const sent =
      version !== undefined && Object.keys(body).length > 0 && this.source.valueOf(row, version);
    return sent ? { [version]: sent, ...body } : body;
  }

  /** The resource's `allow` is asked about a row that stays as it is too, as it is by a PATCH. */
  private async askGuard(operation: Operation, rows: readonly Matched[]): Promise<void> {
    const { guard, within } = this.request;
    if (!guard || rows.length === 0) return;
    const plan = operation.boundDto.plan(['update']);
    const { where } = targetOfAll(
      operation,
      rows.map(({ stored }) => stored!),
      within,
    );
    const found = await findRows(operation, plan, { where });
    await attachNeeds(operation, plan.table!, found, plan.guardNeeds);
    const places = new Map(rows.map(({ stored, sent }) => [stored!.identity(), sent.index]));
    for (const row of Row.all(plan.table!, found))
      await atPlace(places.get(row.identity()), () => guard(row.entity, operation.context));
  }
}

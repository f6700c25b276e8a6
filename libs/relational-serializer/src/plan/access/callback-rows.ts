import { SerializerConfigError } from '../../errors.js';
import { isRelatedEntity } from '../../db/schema/column.js';
import type { RelationMetadata } from '../../db/schema/metadata.js';
import type { Table } from '../../db/schema/table.js';
import { memoField } from '../../values/memo.js';
import { type AnyObject, cached, isObject, noteOf, noteOn } from '../../values/objects.js';
import { leadsToPolicy } from './policy.js';

// Rules, hooks and getters get their row through a proxy. Read from the entity itself, a relation that is
// not loaded would be `undefined`, and a rule such as `row.invoice?.status !== 'sent'` would say yes.

/** Notes on an entity, by property path, the related rows that their policy lets this user see. */
const WITHIN_POLICY = Symbol('related rows within their policy');

/** A property that holds a relation, the keys of one, or an embedded object with relations. */
type Member =
  | { readonly relation: RelationMetadata; readonly path: string; readonly holdsKeys?: boolean }
  | { readonly inside: Members };
type Members = Map<string | symbol, Member>;

/** The key under which a proxy gives its entity. */
const UNGUARDED = Symbol('the entity behind a proxy');

const membersByTable = memoField<Members>();

/** A row for a rule, which sees every related row that is loaded. */
export function rowForRules<Row extends AnyObject | undefined>(
  table: Table | undefined,
  row: Row,
): Row {
  return (table && row ? guarded(table, row, false, '') : row) as Row;
}

/** A row for code that feeds a response, which sees related rows only within their policy. */
export function rowForResponse(table: Table | undefined, row: AnyObject): AnyObject {
  return table ? guarded(table, row, true, '') : row;
}

const DELETED = Symbol('a soft-deleted row that only rules see');

/** Marks a soft-deleted related row, which code that feeds a response gets as `null`. */
export function forRulesOnly(entity: AnyObject): AnyObject {
  return noteOn(entity, DELETED, true);
}

/** Whether a related row is there for rules alone. */
export function isForRulesOnly(value: unknown): boolean {
  return isObject(value) && noteOf(value, DELETED) === true;
}

/** Keeps what a response may read under a property, apart from what rules read there. */
export function setWithinPolicy(entity: AnyObject, path: string, value: unknown): void {
  noteOn(entity, WITHIN_POLICY, { ...noteOf<AnyObject>(entity, WITHIN_POLICY), [path]: value });
}

function guarded(
  table: Table,
  entity: AnyObject,
  isForResponse: boolean,
  prefix: string,
): AnyObject {
  const members = membersByTable(table, () => membersOf(table));
  // A proxy may not give other values than a frozen object has.
  if (members.size === 0 || !Object.isExtensible(entity)) return entity;
  return new Proxy(entity, new RelationGuard({ table, entity, isForResponse, prefix }, members));
}

function membersOf({ metadata }: Table): Members {
  const members: Members = new Map();
  for (const relation of metadata.relations) {
    let level = members;
    for (const name of relation.embeddedMetadata?.parentPropertyNames ?? [])
      level = (cached(level, name, () => ({ inside: new Map() })) as { inside: Members }).inside;
    level.set(relation.propertyName, { relation, path: relation.propertyPath });
  }
  for (const { relation, propertyName: path, queryBuilderFactory } of metadata.relationIds)
    if (!relation.isWithJoinColumn && !queryBuilderFactory)
      members.set(path, { relation, path, holdsKeys: true });
  return members;
}

interface GuardedRow {
  readonly table: Table;
  readonly entity: AnyObject;
  readonly isForResponse: boolean;
  /** The relations that lead to it, each with a final dot. */
  readonly prefix: string;
}

class RelationGuard implements ProxyHandler<AnyObject> {
  /** What has been handed out, so that a relation is the same object each time that it is read. */
  private given?: Map<Member, unknown>;

  constructor(
    private readonly row: GuardedRow,
    private readonly members: Members,
  ) {}

  get(target: AnyObject, key: string | symbol, proxy: AnyObject): unknown {
    const member = this.members.get(key);
    if (member) return this.read(target, key, member);
    if (key === UNGUARDED) return target;
    const value = this.run(target, proxy, (self) => Reflect.get(target, key, self));
    if (typeof value !== 'function' || key === 'constructor' || Object.hasOwn(target, key))
      return value;
    return (...args: unknown[]) =>
      this.run(target, proxy, (self) => Reflect.apply(value, self, args));
  }

  /** A hook may assign a row that it has read through a proxy, and the entity must not keep that. */
  set(target: AnyObject, key: string | symbol, value: unknown): boolean {
    this.given?.delete(this.members.get(key)!);
    return Reflect.set(target, key, (isObject(value) && Reflect.get(value, UNGUARDED)) || value);
  }

  /** A copy or the JSON of the row has the relations that can be read, and no others. */
  ownKeys(target: AnyObject): (string | symbol)[] {
    const loaded = [...this.members.keys()].filter((key) => this.isListed(target, key));
    return [...Reflect.ownKeys(target).filter((key) => !this.members.has(key)), ...loaded];
  }

  getOwnPropertyDescriptor(
    target: AnyObject,
    key: string | symbol,
  ): PropertyDescriptor | undefined {
    const member = this.members.get(key);
    if (!member) return Reflect.getOwnPropertyDescriptor(target, key);
    if (!this.isListed(target, key)) return undefined;
    return {
      value: this.read(target, key, member),
      enumerable: true,
      writable: true,
      configurable: true,
    };
  }

  private isListed(target: AnyObject, key: string | symbol): boolean {
    const member = this.members.get(key)!;
    return (
      !('relation' in member && member.relation.isLazy) &&
      this.loaded(target, key, member) !== undefined
    );
  }

  private loaded(target: AnyObject, key: string | symbol, member: Member): unknown {
    const { table, entity, isForResponse } = this.row;
    if ('inside' in member || !isForResponse || !leadsToPolicy(table, member.relation))
      return Reflect.get(target, key);
    const within = noteOf<AnyObject>(entity, WITHIN_POLICY)?.[member.path];
    if (within !== undefined)
      return member.relation.isLazy && !member.holdsKeys ? Promise.resolve(within) : within;
    // A property that is a column too holds the bare key.
    const own = member.relation.isLazy || member.holdsKeys ? undefined : Reflect.get(target, key);
    return typeof own === 'object' ? undefined : own;
  }

  private read(target: AnyObject, key: string | symbol, member: Member): unknown {
    const { table, isForResponse, prefix } = this.row;
    const value = this.loaded(target, key, member);
    if ('inside' in member)
      return isObject(value) ? new Proxy(value, new RelationGuard(this.row, member.inside)) : value;
    const { propertyPath, inverseEntityMetadata, isLazy } = member.relation;
    if (value === undefined)
      throw new SerializerConfigError(
        `${table.label}.${member.path}`,
        'a rule, a hook, a getter or a @Computed reads it, and it has not been loaded',
        `Add '${prefix}${propertyPath}' to the \`needs\` of that callback`,
      );
    if (isForResponse && isForRulesOnly(value)) return null;
    if (isForResponse && isLazy && !member.holdsKeys)
      return Promise.resolve(value).then((row) => (isForRulesOnly(row) ? null : row));
    if (typeof value !== 'object' || value === null || isLazy || member.holdsKeys) return value;
    const related = table.schema.table(inverseEntityMetadata);
    const one = (row: unknown): unknown =>
      isRelatedEntity(row)
        ? guarded(related, row, isForResponse, `${prefix}${propertyPath}.`)
        : row;
    return cached((this.given ??= new Map<Member, unknown>()), member, () =>
      Array.isArray(value) ? value.map(one) : one(value),
    );
  }

  /** Runs a getter or a method on the proxy. One that uses a `#private` member needs the object itself. */
  private run(target: AnyObject, proxy: AnyObject, code: (self: AnyObject) => unknown): unknown {
    try {
      return code(proxy);
    } catch (error) {
      const { name, message } = Object(error) as Error;
      if (name !== 'TypeError' || !/private|Receiver must/.test(message)) throw error;
    }
    const before = Object.create(
      Object.getPrototypeOf(target) as object,
      Object.getOwnPropertyDescriptors(target),
    ) as AnyObject;
    for (const [key, member] of this.members)
      Object.defineProperty(target, key, {
        configurable: true,
        get: () => this.read(before, key, member),
      });
    try {
      return code(target);
    } finally {
      for (const key of this.members.keys()) {
        const own = Object.getOwnPropertyDescriptor(before, key);
        if (own) Object.defineProperty(target, key, own);
        else Reflect.deleteProperty(target, key);
      }
    }
  }
}

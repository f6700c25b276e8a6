import type { Type } from '@nestjs/common';
import type { EntityTarget, ObjectLiteral } from 'typeorm';
import type { Table } from '../../db/schema/table.js';
import type { Scope } from '../../decorators/context.js';
import { mappedSourcesOf, type Taken } from '../../decorators/mapped-types.js';
import { ownSerializerOf, type SerializerRecord } from '../../decorators/registry.js';
import { refusesDelete } from '../../decorators/serializer-options.js';
import { SerializerConfigError } from '../../errors.js';
import { cached, groupBy, isNil, isObject } from '../../values/objects.js';
import { intersectScopes } from '../access/scopes.js';

/** A class that a DTO takes declarations from. */
export interface Ancestor {
  readonly owner: Type;
  /** For a class behind a mapped type, the only properties that are taken. */
  readonly taken?: Taken;
}

type Callback = (...args: unknown[]) => unknown;
type Options = Record<string, unknown>;

const lineages = new WeakMap<Type, readonly Ancestor[]>();

/** A DTO's classes, with those behind its mapped types. The DTO itself is last. */
export function ancestorsOf(dto: Type): readonly Ancestor[] {
  return cached(lineages, dto, () => findAncestors(dto));
}

/** The entity that a DTO, or the nearest of its classes, names. */
export function entityOf(dto: Type): EntityTarget<ObjectLiteral> | undefined {
  const records = ancestorsOf(dto).map(({ owner }) => ownSerializerOf(owner));
  return records.findLast((record) => record?.entity)?.entity!();
}

function findAncestors(dto: Type): Ancestor[] {
  const parent = Object.getPrototypeOf(dto) as Type;
  const sources = mappedSourcesOf(dto);
  // A class's own rules hold even if none of its properties is taken.
  for (const source of [...sources.keys()]) {
    for (const { owner } of ancestorsOf(source))
      if (!sources.has(owner) && ownSerializerOf(owner)) sources.set(owner, new Map());
  }
  // A mapped type copies a subclass before its parent, and the subclass has to have the last word.
  const mapped = [...sources]
    .sort(([a], [b]) => depthOf(a) - depthOf(b))
    .map(([owner, taken]) => ({ owner, taken }));
  return [...(parent.prototype ? ancestorsOf(parent) : []), ...mapped, { owner: dto }];
}

function depthOf(dto: Type): number {
  return ancestorsOf(dto).length;
}

const caches = new WeakMap<object, WeakMap<Type, SerializerRecord | null>>();

/**
 * A DTO's `@Serializer`, with what it inherits. Deriving a DTO never lifts a scope or a permission.
 * `table` is where its scopes will be applied, if they will.
 */
export function serializerOf(dto: Type, table?: Table): SerializerRecord | undefined {
  if (typeof dto !== 'function') return undefined;
  const cache = cached(caches, table ?? dto, () => new WeakMap<Type, SerializerRecord | null>());
  return cached(cache, dto, () => merge(dto, table)) ?? undefined;
}

function merge(dto: Type, table: Table | undefined): SerializerRecord | null {
  const ancestors = ancestorsOf(dto);
  const owners = [...new Set(ancestors.map(({ owner }) => owner))].filter(ownSerializerOf);
  if (owners.length === 0) return null;
  const givesFields = new Set(
    ancestors.flatMap(({ owner, taken }) => (taken?.size === 0 ? [] : owner)),
  );
  const optionsOf = (owner: Type): Options => {
    const { variants, ...options } = ownSerializerOf(owner)!;
    return variants && givesFields.has(owner) ? { ...options, variants } : options;
  };
  const records = owners.map(optionsOf);
  const callbacks = (found: unknown[]): Callback[] =>
    [...new Set(found.filter((one) => !isNil(one)))] as Callback[];
  /** An option of each class that no class derived from it gives again. */
  const latest = (name: string): Callback[] => {
    const giving = owners.filter((owner) => name in optionsOf(owner));
    const isReplaced = (owner: Type): boolean =>
      giving.some(
        (other) => other !== owner && ancestorsOf(other).some((one) => one.owner === owner),
      );
    return callbacks(
      giving.filter((owner) => !isReplaced(owner)).map((owner) => optionsOf(owner)[name]),
    );
  };
  const [entity, ...others] = latest('entity');
  if (others.some((other) => other() !== entity())) {
    throw new SerializerConfigError(
      dto.name,
      'it combines DTOs of different entities',
      'Name one, as in @Serializer(() => Entity)',
    );
  }
  const allScopes = (scopes: Callback[]): Callback =>
    intersectScopes(table!, scopes as Scope[]) as Callback;
  const eachOf = (hook: string): Callback | undefined =>
    combine(
      latest(hook),
      inTurn(() => false),
    );
  const merged: Options = {
    entity,
    scope: combine(callbacks(records.map(({ scope }) => scope)), allScopes),
    writeScope: records.some(({ writeScope }) => writeScope)
      ? combine(callbacks(records.map(({ writeScope, scope }) => writeScope ?? scope)), allScopes)
      : undefined,
    allow: combine(
      callbacks(records.map(({ allow }) => allow)),
      inTurn((answer) => !answer),
    ),
    validate: combine(latest('validate'), inTurn(isRefusal)),
    beforeSave: eachOf('beforeSave'),
    afterSave: eachOf('afterSave'),
    // Like `allow`, it protects rows, so no derived DTO lifts it.
    beforeDelete: combine(
      callbacks(records.map(({ beforeDelete }) => beforeDelete)),
      inTurn(refusesDelete),
    ),
    afterDelete: eachOf('afterDelete'),
    actions: mergeActions(records.map(({ actions }) => actions)),
    constraints: mergeByName(records.map(({ constraints }) => constraints)),
    needs: mergeNeeds(records.flatMap(({ needs }) => (needs ? [needs] : []))),
  };
  const all = Object.entries(Object.assign({}, ...records, merged) as Options);
  return Object.fromEntries(all.filter(([, value]) => value !== undefined));
}

/** The `needs` of a DTO's classes. One that is no list is passed on, for the check of options to find. */
function mergeNeeds(given: readonly unknown[]): unknown {
  return given.length === 0
    ? undefined
    : (given.find((needs) => !Array.isArray(needs)) ?? given.flat());
}

function mergeByName(given: readonly unknown[]): unknown {
  const layers = given.filter(Boolean);
  return layers.length > 1 && layers.every(isObject) ? Object.assign({}, ...layers) : layers.at(-1);
}

/** The actions of a DTO's classes. One that is declared again keeps every `allow` that it had. */
function mergeActions(given: readonly unknown[]): unknown {
  const layers = given.filter(Boolean);
  if (layers.length < 2 || !layers.every(isObject)) return layers.at(-1);
  const byName = groupBy(
    layers.flatMap((actions) => Object.entries(actions)),
    ([name]) => name,
  );
  return Object.fromEntries(
    [...byName].map(([name, entries]) => {
      const all = entries.map(([, action]) => action as Options | undefined);
      const allows = [...new Set(all.flatMap((action) => (action?.allow as Callback) || []))];
      return [
        name,
        {
          ...all.at(-1),
          allow: combine(
            allows,
            inTurn((answer) => !answer),
          ),
        },
      ];
    }),
  );
}

function combine(list: Callback[], join: (list: Callback[]) => Callback): Callback | undefined {
  return list.length > 1 ? join(list) : list[0];
}

/** Joins callbacks into one that gives the first final answer, or else the last answer. */
function inTurn(isFinal: (answer: unknown) => boolean): (list: Callback[]) => Callback {
  return (list) =>
    async (...args) => {
      let answer: unknown;
      for (const callback of list) if (isFinal((answer = await callback(...args)))) break;
      return answer;
    };
}

/** Whether a `validate` hook's answer is `false` or holds a message. */
function isRefusal(answer: unknown): boolean {
  if (answer === false) return true;
  return typeof answer === 'object' ? Object.values(answer ?? {}).some(Boolean) : Boolean(answer);
}

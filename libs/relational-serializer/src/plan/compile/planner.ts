import type { Type } from '@nestjs/common';
import type { Schema, Table } from '../../db/schema/table.js';
import { allSerializers } from '../../decorators/registry.js';
import { oneOf, SerializerConfigError } from '../../errors.js';
import { ConfigErrors } from '../../values/config-errors.js';
import { memoField, type Memoized } from '../../values/memo.js';
import { cached, flatMap, listOf, partition } from '../../values/objects.js';
import { policyOf, withPolicyScope } from '../access/policy.js';
import { intersectScopes } from '../access/scopes.js';
import { type Actions, everyActionSet, rowActions } from '../model/actions.js';
import { AS_DECLARED, type Namer } from '../model/naming.js';
import { eagerNeeds, planNeeds } from '../model/needs.js';
import type { BoundDto, BrokenField, Field, Plan } from '../model/plan.js';
import type { Settings, UrlColumn } from '../model/settings.js';
import { assertConstraints } from './checks/constraints.js';
import { assertNoPolicyOn } from './checks/policy-checks.js';
import { reportNameClashes, verify } from './checks/verify.js';
import {
  clientNameOf,
  type Declaration,
  declarationsOf,
  omittedByMappedTypes,
  serverDeclaration,
} from './declarations.js';
import { assertActionsCannotBeSkipped, planDeclaredActions } from './declared-actions.js';
import type { DtoBinding } from './field-being-planned.js';
import { planField, type PlannerServices } from './field.js';
import { entityOf, serializerOf } from './inheritance.js';
import { CALLBACK, checkOptions, NAMES, OBJECT, type OptionTypes } from './option-types.js';
import { ShownColumns } from './shown-columns.js';
import { planVariants } from './variants.js';

/** The options of `@Serializer` that are given a row. */
const ROW_CALLBACKS = [
  'validate',
  'beforeSave',
  'afterSave',
  'beforeDelete',
  'afterDelete',
  'allow',
] as const;

/** The options of `@Serializer` for a DTO with an entity. */
const SERIALIZER_OPTIONS = [
  'scope',
  ...ROW_CALLBACKS,
  'needs',
  'writeScope',
  'variants',
  'actions',
  'constraints',
];

const SERIALIZER_TYPES: OptionTypes = {
  ...Object.fromEntries(SERIALIZER_OPTIONS.map((name) => [name, CALLBACK])),
  needs: NAMES,
  actions: OBJECT,
  constraints: OBJECT,
};

function isKept(
  { property }: Declaration,
  { pick, omit }: Pick<DtoBinding, 'pick' | 'omit'>,
): boolean {
  return (!pick || pick.includes(property)) && !(omit && omit.includes(property));
}

const asUpdate = memoField<BoundDto>();

/** Builds plans, and keeps each that no single call has altered. */
export class Planner implements PlannerServices {
  readonly namer: Namer;
  readonly urlColumns: UrlColumn[];
  /** Where mistakes go while `checkAll` runs. */
  private report?: ConfigErrors;
  // Weak, so that the plans of a data source go when the app lets go of it.
  private readonly boundDtos = new WeakMap<object, Map<Type, Map<string, BoundDto>>>();
  private readonly roots = new WeakMap<object, Map<Type, BoundDto>>();
  private readonly keptOverrides = new WeakMap<BoundDto, WeakMap<object, BoundDto>>();
  private readonly shownBySchema = new WeakMap<Schema, ShownColumns>();
  private readonly soundBySchema = new WeakMap<
    Schema,
    { count: number; dtos: readonly BoundDto[] & Memoized }
  >();
  private boundCount = 0;
  private readonly serverFields = new WeakMap<Table, Map<string, Field>>();

  constructor(
    readonly knownActions: Actions,
    { namer, urlColumns }: Pick<Settings, 'namer' | 'urlColumns'>,
    readonly tableOf: PlannerServices['tableOf'],
    /** For each DTO of a resource that has an `allow`, that controller's name. */
    readonly controllersWithAllow = new Map<Type, string>(),
  ) {
    this.namer = namer;
    this.urlColumns = urlColumns;
  }

  /**
   * Runs synchronous checks, and throws all that they find as one error. Only during them does a DTO
   * with mistakes give a plan, of its sound fields, so that the checks can go on.
   */
  checkAll(checks: (errors: ConfigErrors) => void): void {
    if (this.report) return checks(this.report);
    const errors = (this.report = new ConfigErrors());
    errors.attempt(() => checks(errors));
    this.report = undefined;
    errors.throwIfAny();
  }

  /** Binds a DTO that a call names. Its first use checks it under every action. */
  root({ dto, table, overrides, showsAsUpdate }: DtoBinding): BoundDto {
    const roots = cached(this.roots, table ?? this, () => new Map<Type, BoundDto>());
    const checked = roots.get(dto) ?? this.boundDto({ dto, table });
    if (!roots.has(dto) && this.verifyRoot(checked)) roots.set(dto, checked);
    const binding = { dto, table, showsAsUpdate };
    const plain = showsAsUpdate ? asUpdate(checked, () => this.boundDto(binding)) : checked;
    if (!overrides) return plain;
    const overridden = (): BoundDto => this.overridden({ ...binding, overrides });
    // A route's overrides are frozen, so their plans can be kept. A call's may be changed and used again.
    if (!Object.isFrozen(overrides)) return overridden();
    const kept = cached(this.keptOverrides, plain, () => new WeakMap<object, BoundDto>());
    return cached(kept, overrides, overridden);
  }

  private overridden(binding: DtoBinding): BoundDto {
    const { dto, table } = binding;
    const altered = this.boundDto(binding);
    const checked = new Set<string>();
    const plan = (actions: Actions): Plan => {
      const key = actions.join();
      if (!checked.has(key) && this.verify(altered, [actions])) checked.add(key);
      return altered.plan(actions);
    };
    return { dto, table, plan, memos: [] };
  }

  boundDto(binding: DtoBinding): BoundDto {
    const { dto, table, prefix = [], pick, omit, onRetrieve, overrides, showsAsUpdate } = binding;
    const make = (): BoundDto => {
      const plans = new Map<string, Plan>();
      const drafts = new Map<string, readonly [Plan, ConfigErrors]>();
      const plan = (actions: Actions): Plan => {
        const key = actions.length === 1 ? actions[0] : actions.join();
        const known = plans.get(key);
        if (known) return known;
        const [draft, errors] = cached(drafts, key, () => {
          const found = new ConfigErrors();
          return [this.plan(binding, actions, found), found] as const;
        });
        if (errors.count === 0) plans.set(key, draft);
        else if (this.report) this.report.attempt(() => errors.throwIfAny());
        else errors.throwIfAny();
        return draft;
      };
      return { dto, table, plan, memos: [] };
    };
    if (overrides) return make();
    const variants = cached(
      cached(this.boundDtos, table ?? this, () => new Map<Type, Map<string, BoundDto>>()),
      dto,
      () => (this.boundCount++, new Map<string, BoundDto>()),
    );
    const key = [
      prefix,
      pick,
      omit,
      onRetrieve?.pick,
      onRetrieve?.omit,
      !showsAsUpdate,
      !binding.isInRow,
    ];
    return cached(variants, JSON.stringify(key), make);
  }

  /** A field for an entity property that a call's `set` names and the DTO may not have. */
  serverField(table: Table, property: string): Field {
    const fields = cached(this.serverFields, table, () => new Map<string, Field>());
    return cached(fields, property, () => {
      const relation = table.relation(property);
      const column = table.column(property);
      if (!relation && !column) {
        const cause = `${table.label} has no column or relation "${property}"`;
        throw new SerializerConfigError("A call's `set`", cause, oneOf(table.properties()));
      }
      const isKey = relation ?? column?.metadata.relationMetadata?.joinColumns.length === 1;
      const declaration = serverDeclaration(
        property,
        `set.${property}`,
        !!relation,
        isKey ? { serializer: 'unscoped' } : {},
      );
      return planField(this, { dto: Object, table }, declaration, ['create']);
    });
  }

  /** The columns of a DTO's data source that it, or any class with `@Serializer`, can show. */
  shownColumns({ dto, table }: BoundDto): ShownColumns {
    const shown = this.shownIn(table!.schema);
    shown.include(this.boundDto({ dto, table }));
    return shown;
  }

  /** The columns of a data source that any class with `@Serializer` can show. */
  shownIn(schema: Schema): ShownColumns {
    return cached(this.shownBySchema, schema, () => {
      const ofAll = new ShownColumns(this.knownActions);
      for (const other of this.soundDtosIn(schema)) ofAll.include(other);
      return ofAll;
    });
  }

  /** Every DTO of a database's entities, apart from those that cannot be planned. */
  soundDtosIn(schema: Schema): readonly BoundDto[] & Memoized {
    const count = allSerializers().size + this.boundCount;
    const known = this.soundBySchema.get(schema);
    if (known?.count === count) return known.dtos;
    const dtos = flatMap(schema.dataSource.entityMetadatas, (metadata) =>
      this.soundDtosOf(schema.table(metadata)),
    );
    this.soundBySchema.set(schema, { count, dtos: Object.assign(dtos, { memos: [] }) });
    // Planning those may have bound others.
    return this.soundDtosIn(schema);
  }

  /** A subclass needs no `@Serializer` of its own, so it is known only once something has bound it. */
  private soundDtosOf(table: Table): BoundDto[] {
    const { dataSource } = table.schema;
    const dtos = new Set([...allSerializers(), ...(this.boundDtos.get(table)?.keys() ?? [])]);
    return [...dtos].flatMap((dto) => {
      const entity = entityOf(dto);
      if (
        !entity ||
        !dataSource.hasMetadata(entity) ||
        dataSource.getMetadata(entity) !== table.metadata
      )
        return [];
      const boundDto = this.boundDto({ dto, table });
      const plans = new ConfigErrors().attempt(() =>
        this.knownActions.map((action) => boundDto.plan([action])),
      );
      return plans ? boundDto : [];
    });
  }

  /** Checks a DTO under every action, its own declared ones too, and says whether it is sound. */
  private verifyRoot(root: BoundDto): boolean {
    const before = this.report?.count;
    this.checkAll((errors) => {
      this.verify(root, everyActionSet(this.knownActions));
      const declared = [...(errors.attempt(() => root.plan(['update']))?.declaredActions ?? [])];
      this.verify(
        root,
        declared.map(([name]) => [name]),
      );
      for (const [name, { input }] of declared)
        if (input) this.verify(input, [rowActions(name, true)]);
      errors.attempt(() => assertActionsCannotBeSkipped(root));
    });
    return this.report?.count === before;
  }

  /** Checks all that a DTO leads to, and says whether it is sound. */
  private verify(root: BoundDto, actionSets: readonly Actions[]): boolean {
    const before = this.report?.count;
    this.checkAll((errors) => {
      for (const actions of actionSets) verify(root, actions, errors, this.controllersWithAllow);
    });
    return this.report?.count === before;
  }

  /** Plans what it can of a DTO, and adds the rest to `errors`. */
  private plan(binding: DtoBinding, actions: Actions, errors: ConfigErrors): Plan {
    const { dto, table, pick, omit = [], overrides = {} } = binding;
    const { entity, ...given } = { ...serializerOf(dto, table) };
    const allowed = table ? SERIALIZER_OPTIONS : ['validate'];
    const hooks = checkOptions(given, { allowed, types: SERIALIZER_TYPES }, dto.name, errors);
    // An entity may be its own DTO, or the base class of one.
    if (table && !policyOf(table)) errors.attempt(() => assertNoPolicyOn(dto, 'a DTO'));
    if (table) {
      hooks.writeScope ??= hooks.scope;
      hooks.scope = intersectScopes(table, withPolicyScope(table, listOf(hooks.scope)));
    }
    const declarations = declarationsOf(dto);
    const names = declarations.map(({ name }) => name);
    const properties = declarations.map(({ property }) => property);
    const overridden = Object.keys(overrides).map((key) => key.split('.')[0]);
    for (const unknownName of [
      ...[...(pick ?? []), ...omit].filter((property) => !properties.includes(property)),
      ...overridden.filter((name) => !names.includes(name)),
    ])
      errors.add(
        new SerializerConfigError(dto.name, `it has no field "${unknownName}"`, oneOf(properties)),
      );
    const [kept, left] = partition(declarations, (one) => isKept(one, binding));
    const known = declarations.filter(
      (one) => isKept(one, binding) || isKept(one, binding.onRetrieve ?? binding),
    );
    const namesOf = (some: readonly Declaration[]): Set<string> =>
      new Set(some.flatMap((one) => errors.attempt(() => clientNameOf(one, this.namer)) ?? []));
    const broken: BrokenField[] = [];
    const fields = kept.flatMap((declaration) => {
      try {
        return planField(this, binding, declaration, actions);
      } catch (error) {
        if (!(error instanceof SerializerConfigError)) throw error;
        errors.add(error);
        const { name, property } = declaration;
        broken.push({ names: [name, property], error, nested: this.nestedBy(declaration) });
        return [];
      }
    });
    left.push(...omittedByMappedTypes(dto));
    assertConstraints(dto, hooks, [...declarations, ...left], errors);
    const declaredActions = planDeclaredActions(this, { dto, table, hooks }, errors);
    const named = (hooks.needs || []).flatMap(
      (path) => errors.attempt(() => planNeeds(table, [path], dto.name, entity?.())) ?? [],
    );
    const ofAction = declaredActions.get(actions[actions.length - 1])?.needs;
    const guardNeeds = ofAction ?? [...named, ...eagerNeeds(table)];
    const plan = {
      dto,
      table,
      actions,
      fields,
      omitted: table ? left.flatMap((one) => this.planOmitted(binding, one, actions)) : [],
      declared: namesOf(declarations),
      known: namesOf(known),
      hooks,
      declaredActions,
      // Under a declared action, whatever loads the hooks' needs loads the action's too.
      hookNeeds: ofAction ?? (ROW_CALLBACKS.some((name) => hooks[name]) ? guardNeeds : named),
      guardNeeds,
      broken,
      memos: [],
    };
    const variants = errors.attempt(() =>
      planVariants(plan, (variant) => this.boundDto({ ...binding, dto: variant }), this.namer),
    );
    if (hooks.variants && table?.discriminator?.virtual)
      for (const keys of [plan.declared, plan.known])
        keys.add(this.namer(table.discriminator.property, dto.name));
    if (this.namer !== AS_DECLARED) reportNameClashes({ ...plan, variants }, errors);
    return Object.freeze({ ...plan, variants, memos: [] });
  }

  /** The DTO that a field with a mistake was to nest, whose own mistakes belong in the same report. */
  private nestedBy({ marker }: Declaration): BoundDto | undefined {
    return new ConfigErrors().attempt(() => {
      const dto = marker.decorator === 'Nested' ? marker.dto() : undefined;
      return dto && this.boundDto({ dto, table: this.tableOf(dto) });
    });
  }

  /** Plans a field that a DTO leaves out, if it has rules that another field could get round. */
  private planOmitted(binding: DtoBinding, declaration: Declaration, actions: Actions): Field[] {
    const { fromContext, hidden, readOnly, marker } = declaration;
    const hasRules = fromContext !== undefined || hidden.length + readOnly.length > 0;
    if (!hasRules && marker.decorator !== 'Nested') return [];
    try {
      const field = planField(this, binding, { ...declaration, isOmitted: true }, actions);
      return hasRules || field.content.kind === 'group' ? [field] : [];
    } catch (error) {
      // A field may have been left out because it does not fit here, and then it writes no column.
      if (error instanceof SerializerConfigError) return [];
      throw error;
    }
  }
}

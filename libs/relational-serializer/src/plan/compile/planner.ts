import type { Type } from '@nestjs/common';
import { allSerializers, serializerOf } from '../../decorators/registry.js';
import { oneOf, SerializerConfigError } from '../../errors.js';
import type { Schema, Table } from '../../orm/schema/table.js';
import { cached, listOf, partition } from '../../values/objects.js';
import { policyOf, withPolicyScope } from '../access/policy.js';
import { intersectScopes } from '../access/scopes.js';
import { everyActionSet, rowActions, type Actions } from '../model/actions.js';
import { planNeeds } from '../model/needs.js';
import type { BoundDto, Field, Plan } from '../model/plan.js';
import {
  declarationsOf,
  omittedByMappedTypes,
  serverDeclaration,
  type Declaration,
} from './declarations.js';
import { assertActionsCannotBeSkipped, planDeclaredActions } from './declared-actions.js';
import type { DtoBinding } from './field-being-planned.js';
import { planField, type PlannerServices } from './field.js';
import { assertOptions } from './options.js';
import { assertNoPolicyOn } from './policy-checks.js';
import { ShownColumns } from './shown-columns.js';
import { assertOwnedRowsAllowed, noteInheritance } from './strict/hazards.js';
import { Strictness } from './strict/strictness.js';
import { planVariants } from './variants.js';
import { verify } from './verify.js';

/** The options of `@Serializer` for a DTO with an entity. */
const SERIALIZER_OPTIONS = [
  'scope',
  'validate',
  'beforeSave',
  'afterSave',
  'beforeDelete',
  'afterDelete',
  'needs',
  'allow',
  'writeScope',
  'variants',
  'actions',
];

/** Builds plans, and keeps each that no single call has altered. */
export class Planner implements PlannerServices {
  readonly strictness: Strictness;
  // Weak, so that the plans of a data source go when the app lets go of it.
  private readonly boundDtos = new WeakMap<object, Map<Type, Map<string, BoundDto>>>();
  private readonly roots = new WeakMap<object, Map<Type, BoundDto>>();
  private readonly keptOverrides = new WeakMap<BoundDto, WeakMap<object, BoundDto>>();
  private readonly shownBySchema = new WeakMap<Schema, ShownColumns>();
  private readonly serverFields = new WeakMap<Table, Map<string, Field>>();

  constructor(
    readonly knownActions: Actions,
    readonly strict: boolean,
    readonly tableOf: PlannerServices['tableOf'],
    /** For each DTO of a resource that has an `allow`, that controller's name. */
    readonly controllersWithAllow = new Map<Type, string>(),
  ) {
    this.strictness = new Strictness(strict);
  }

  /** Binds a DTO that a call names. Its first use checks it under every action. */
  root({ dto, table, overrides, showsAsUpdate }: DtoBinding): BoundDto {
    const roots = cached(this.roots, table ?? this, () => new Map<Type, BoundDto>());
    const checked = cached(roots, dto, () => {
      const boundDto = this.boundDto({ dto, table });
      for (const actions of everyActionSet(this.knownActions)) this.verify(boundDto, actions);
      for (const [name, { input }] of boundDto.plan(['update']).declaredActions) {
        this.verify(boundDto, [name]);
        if (input) this.verify(input, rowActions(name, true));
      }
      assertActionsCannotBeSkipped(boundDto);
      return boundDto;
    });
    const binding = { dto, table, showsAsUpdate };
    const plain = binding.showsAsUpdate ? this.boundDto(binding) : checked;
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
    const checked = new Map<string, Plan>();
    const plan = (actions: Actions): Plan => {
      this.verify(altered, actions);
      return altered.plan(actions);
    };
    return { dto, table, plan: (actions) => cached(checked, actions.join(), () => plan(actions)) };
  }

  boundDto(binding: DtoBinding): BoundDto {
    const { dto, table, prefix = [], pick, omit, overrides, showsAsUpdate } = binding;
    const make = (): BoundDto => {
      const plans = new Map<string, Plan>();
      const plan = (actions: Actions): Plan =>
        cached(plans, actions.join(), () => this.plan(binding, actions));
      return { dto, table, plan };
    };
    if (overrides) return make();
    const variants = cached(
      cached(this.boundDtos, table ?? this, () => new Map<Type, Map<string, BoundDto>>()),
      dto,
      () => new Map<string, BoundDto>(),
    );
    return cached(variants, `${prefix}/${pick}/${omit}/${!showsAsUpdate}`, make);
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
    const { schema } = table!;
    const shown = cached(this.shownBySchema, schema, () => {
      const ofAll = new ShownColumns(this.knownActions);
      for (const other of allSerializers()) {
        const entity = serializerOf(other)?.entity?.();
        if (!entity || !schema.dataSource.hasMetadata(entity)) continue;
        ofAll.include(
          this.boundDto({ dto: other, table: schema.table(schema.dataSource.getMetadata(entity)) }),
        );
      }
      return ofAll;
    });
    shown.include(this.boundDto({ dto, table }));
    return shown;
  }

  private verify(root: BoundDto, actions: Actions): void {
    verify(root, actions, (plan, field) =>
      assertOwnedRowsAllowed(this.strictness, plan, field, this.controllersWithAllow),
    );
  }

  private plan(binding: DtoBinding, actions: Actions): Plan {
    const { dto, table, pick, omit = [], overrides = {} } = binding;
    const hooks = { ...this.strictness.serializerOf(dto, table) };
    delete hooks.entity;
    assertOptions(hooks, table ? SERIALIZER_OPTIONS : ['validate', 'needs'], dto.name);
    // An entity may be its own DTO, or the base class of one.
    if (table && !policyOf(table)) assertNoPolicyOn(dto, 'a DTO');
    if (table) {
      hooks.writeScope ??= hooks.scope;
      hooks.scope = intersectScopes(table, withPolicyScope(table, listOf(hooks.scope)));
    }
    const declarations = declarationsOf(dto, this.strict);
    if (!this.strict) noteInheritance(this.strictness, dto);
    const names = declarations.map(({ name }) => name);
    const properties = declarations.map(({ property }) => property);
    const overridden = Object.keys(overrides).map((key) => key.split('.')[0]);
    const unknownName =
      [...(pick ?? []), ...omit].find((property) => !properties.includes(property)) ??
      overridden.find((name) => !names.includes(name));
    if (unknownName !== undefined) {
      throw new SerializerConfigError(
        dto.name,
        `it has no field "${unknownName}"`,
        oneOf(properties),
      );
    }
    const [kept, left] = partition(
      declarations,
      ({ property }) => (pick?.includes(property) ?? true) && !omit.includes(property),
    );
    const fields = kept.map((declaration) => planField(this, binding, declaration, actions));
    if (this.strict) left.push(...omittedByMappedTypes(dto));
    const declaredActions = planDeclaredActions(this, { dto, table, hooks });
    const plan = {
      dto,
      table,
      actions,
      fields,
      omitted: table ? left.flatMap((one) => this.planOmitted(binding, one, actions)) : [],
      declared: new Set(names),
      hooks,
      // Under a declared action, whatever loads the hooks' needs loads the action's too.
      hookNeeds:
        declaredActions.get(actions[actions.length - 1])?.needs ??
        planNeeds(
          table,
          hooks.needs ?? [],
          dto.name,
          this.strictness.serializerOf(dto)?.entity?.(),
        ),
      declaredActions,
    };
    const variants = planVariants(plan, (variant) => this.boundDto({ ...binding, dto: variant }));
    if (hooks.variants && table?.discriminator?.virtual)
      plan.declared.add(table.discriminator.property);
    return Object.freeze({ ...plan, variants });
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

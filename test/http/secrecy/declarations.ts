import { Controller, Delete, Get, Param, Patch, Post } from '@nestjs/common';
import { IntersectionType, OmitType, PartialType, PickType } from '@nestjs/mapped-types';
import { Transform } from 'class-transformer';
import * as library from 'nestjs-relational-serializer';
import { LoadedDice, type Dice } from './dice.js';
import { defineEntities } from './schema.js';

const { Aggregate, Field, FromContext, HiddenFor, Input, Nested, ReadOnly, Rows } = library;
const { Can, Columns, PrimaryKeyRelated, SlugRelated, WriteOnly } = library;

/** The options that have been declared so far, by what takes them. */
export const USED = {
  Serializer: new Set<string>(),
  Policy: new Set<string>(),
  ResourceController: new Set<string>(),
  UseSerializer: new Set<string>(),
};

/** One of the library's functions, noting the options in its last argument. */
const noting =
  (name: keyof typeof USED): any =>
  (...args) => {
    for (const option of Object.keys(args.at(-1))) USED[name].add(option);
    return (library[name] as any)(...args);
  };
const [Serializer, Policy, ResourceController, UseSerializer] = (
  Object.keys(USED) as (keyof typeof USED)[]
).map(noting);

const ofTenant = ({ user }) => ({ orgId: user?.orgId });
const unveiled = ({ action }) => ({
  veiled: false,
  ...(action === 'destroy' && { pinned: false }),
  ...(action === 'update' && { banned: false }),
});
const unlessLocked = (_, row) => !row.locked;
const isRead = ({ action }) => action === 'list' || action === 'retrieve';

/** The ways to keep `secret` from the user. Those that are `writable` put it in an ETag, keyed. */
const SECRETS = {
  always: { rules: () => [HiddenFor()] },
  byUser: { rules: () => [HiddenFor(({ user }: any) => !user?.isAdmin)] },
  byRow: { rules: () => [HiddenFor((_, row) => row.sealed)] },
  byName: { rules: () => [HiddenFor('list', 'retrieve')], writable: true },
  byAction: { rules: () => [HiddenFor(isRead)], writable: true },
  writeOnly: { rules: () => [WriteOnly()], writable: true },
  rejected: { rules: () => [WriteOnly(), ReadOnly((_, row) => row.sealed)], writable: true },
  masked: { rules: () => [Transform(() => '***', { toPlainOnly: true })], writable: true },
};

/** The ways to keep the user from changing `note`. */
const NOTES = [
  () => ReadOnly(),
  () => ReadOnly('update'),
  () => ReadOnly(({ user }: any) => !user?.isAdmin),
  () => ReadOnly((_, row) => row.sealed),
  () => ReadOnly((_, row) => row.sealed, { reject: false }),
  () => ReadOnly('update', { reject: false }),
];

/** An asynchronous Standard Schema, which has a body read twice. */
const ANY_TEXT = { '~standard': { validate: async (value) => ({ value }) } };

/** The ways to name fields, each with how it spells a property. */
const NAMINGS = {
  none: (name: string) => name,
  snake_case: (name: string) => name.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`),
  shouting: (name: string) => name.toUpperCase(),
};

function classOf(fields: Record<string, PropertyDecorator[]>, Parent: any = class {}): any {
  class Dto extends Parent {}
  for (const [name, decorators] of Object.entries(fields))
    for (const decorate of decorators) decorate(Dto.prototype, name);
  return Dto;
}

/** Declares the rules of `schema.ts` in one of many ways, with routes to reach the rows by. */
export function declare(dice: Dice) {
  const isFull = dice instanceof LoadedDice;
  const hasTrash = dice.oneIn(2);
  const entities = defineEntities(hasTrash);
  const { Tenanted, Person, Cover, Tag, Folder, Doc, Memo, Brief, Line, Like } = entities;
  const tenantRule = dice.pick('base', 'entity', 'dto');
  if (tenantRule === 'base') Policy({ scope: ofTenant, set: ofTenant })(Tenanted);
  const isThrough = tenantRule !== 'dto' && dice.oneIn(2);
  const chosen = { tenantRule, isSecretWritable: false, secrets: {} as Record<string, string> };

  /** A DTO whose rules are spread over a policy, a base class and itself, and then perhaps mapped. */
  function dtoOf(
    entity,
    more: Record<string, PropertyDecorator[]> = {},
    own: any = {},
    hiddenBy?: string,
  ) {
    const layers: any[] = [{}, { ...own }, {}];
    const layer = () => layers[dice.below(3)];
    // A variant has to extend its base DTO, and cannot be the child of a mapped type's copy.
    const isMapped = !own.variants && dice.oneIn(2);
    if (tenantRule === 'entity') Policy({ scope: ofTenant, set: ofTenant })(entity);
    const veil = layer();
    veil.scope = unveiled;
    if (dice.oneIn(3)) veil.writeScope = unveiled;
    if (tenantRule === 'dto') layers[veil === layers[0] ? 1 : 0].scope = ofTenant;
    Object.assign(layer(), { allow: unlessLocked }, entity === Line && { needs: ['doc'] });
    if (isThrough && entity === Like) layers[2].through = 'doc';
    if (Object.keys(layers[2]).length > 0) Policy(layers[2])(entity);
    Object.assign(
      layers[1],
      dice.some(
        {
          validate: () => undefined,
          beforeSave() {},
          afterSave() {},
          beforeDelete() {},
          afterDelete() {},
          constraints: { unknown_to_it: { field: 'name', message: 'is taken' } },
        },
        3,
      ),
    );

    const way = hiddenBy ?? dice.pick(...Object.keys(SECRETS));
    chosen.secrets[entity.name] = way;
    chosen.isSecretWritable ||= Boolean(SECRETS[way]?.writable);
    const isListed = dice.oneIn(2);
    const column = () => (isListed ? [] : [Field()]);
    const Base = classOf(
      { spare: [Field({ source: 'id' }), ReadOnly()] },
      isListed ? Columns<any, string>(() => entity, ['id', 'name', 'secret', 'note']) : undefined,
    );
    Serializer(() => entity, layers[0])(Base);
    const Dto = classOf(
      {
        id: column(),
        name: dice.pick(column(), [Field({ schema: ANY_TEXT })]),
        secret: [...column(), ...(SECRETS[way]?.rules() ?? [])],
        note: [...column(), dice.pick(...NOTES)()],
        orgId:
          tenantRule === 'dto' ? [Field(), FromContext(({ user }: any) => user?.orgId)] : [Field()],
        ...more,
      },
      Base,
    );
    if (Object.keys(layers[1]).length > 0) Serializer(() => entity, layers[1])(Dto);
    if (!isMapped) return Dto;
    const kept: any[] = ['id', 'name', 'secret', 'note', 'orgId', ...Object.keys(more)].filter(
      (name) => name !== 'ownerId',
    );
    return dice.pick<() => any>(
      () => OmitType(Dto, ['spare', 'ownerId'] as any),
      () => PickType(Dto, kept),
      () => PartialType(PickType(Dto, kept)),
      () => IntersectionType(PickType(Dto, kept.slice(0, 2)), PickType(Dto, kept.slice(2))),
    )();
  }

  const PersonDto = dtoOf(Person, { born: [Field()] });
  const CoverDto = dtoOf(Cover);
  const TagDto = dtoOf(Tag);
  const isPrefWritable = dice.oneIn(2);
  chosen.isSecretWritable ||= isPrefWritable;
  const PrefsDto = classOf({
    theme: [Field({ type: String, required: false })],
    secret: [Field({ type: String, required: false }), isPrefWritable ? WriteOnly() : HiddenFor()],
  });
  const hasFreeze = dice.oneIn(2);
  const freeze = () =>
    hasFreeze ? [ReadOnly((_, doc) => doc.isStamped, { reject: dice.pick(true, false) })] : [];
  const LineDto = dtoOf(Line, {
    ...dice.some({ can: [Can({ fields: true })] }),
    ...(hasTrash && {
      docNote: [Field({ source: 'doc.note', withDeleted: true, serializer: () => DocDto })],
    }),
  });
  const LikeDto = dtoOf(Like, { person: [Nested(() => PersonDto)] });
  const docSecret = isFull ? 'route' : dice.pick(undefined, undefined, 'variant', 'route');
  const hasVariants = docSecret === 'variant' || dice.oneIn(4);
  const hasLikes = dice.oneIn(2);
  const variants: any[] = [];
  const StampInput = classOf({
    name: [Field({ type: String, required: false })],
    owner: [
      dice.pick(
        PrimaryKeyRelated({ serializer: () => PersonDto, type: 'integer', required: false }),
        Nested(() => PersonDto, { type: 'integer', required: false }),
      ),
    ],
  });
  const stamp = {
    when: (_, doc) => !doc.isStamped || doc.name !== 'other',
    input: () => StampInput,
    set: { isStamped: true },
    run: (doc, _, { owner, name = owner?.note ?? doc.name }) => void (doc.name = name),
  };
  const DocDto = dtoOf(
    Doc,
    {
      slug: [Field(), ReadOnly()],
      ownerId: [Field({ serializer: () => PersonDto }), FromContext(({ user }: any) => user?.id)],
      owner: [Nested(() => PersonDto, dice.some({ pkOnly: true }))],
      lines: [Nested(() => LineDto, { owned: true }), ...freeze()],
      cover: [Nested(() => CoverDto, { owned: true }), ...freeze()],
      coverName: [Field({ source: 'cover.name', serializer: () => CoverDto })],
      prefs: [Nested(() => PrefsDto)],
      ...dice.some({ can: [Can({ fields: true })] }),
      lineCount: [Aggregate('count', 'lines', { serializer: () => LineDto })],
      tags: [
        SlugRelated('name', {
          serializer: () => TagDto,
          create: tenantRule !== 'dto' || (() => ({})),
        }),
      ],
      fans: [
        dice.pick(
          Nested(() => PersonDto),
          PrimaryKeyRelated({ serializer: () => PersonDto }),
        ),
      ],
      ...(hasLikes
        ? { likes: [Nested(() => LikeDto, { owned: true })] }
        : {
            likers: [
              Nested(() => PersonDto, { source: 'likes.person', serializer: () => LikeDto }),
            ],
          }),
    },
    {
      actions: { stamp, ban: { set: { banned: true } } },
      ...(hasVariants && { variants: () => variants }),
    },
    docSecret,
  );
  for (const kind of hasVariants ? [Memo, Brief] : []) {
    const Variant = classOf(kind === Brief ? { secret: [HiddenFor()] } : {}, DocDto);
    Serializer(() => kind, {})(Variant);
    variants.push(Variant);
  }
  const hiding = (prefix = '') =>
    docSecret === 'route' ? { fields: { [`${prefix}secret`]: { hidden: true } } } : {};
  const FolderDto = dtoOf(Folder, {
    docs: [Nested(() => DocDto, { owned: true, onOmit: 'keep' })],
  });

  // A masked field cannot be listed.
  const secrets = Object.entries({
    secret: 'Doc',
    'owner.secret': 'Person',
    'lines.secret': 'Line',
  });
  const listed = secrets.flatMap(([path, entity]) =>
    chosen.secrets[entity] === 'masked' ? [] : path,
  );
  const etag = isFull || dice.pick<unknown>(true, true, 'required');
  const bulk = ['create', 'update', 'destroy'];
  const docOptions = {
    toggles: { like: { relation: 'likes.person', target: ({ user }) => user } },
    filters: dice.pick<unknown>(
      ['name', 'owner', 'tags', 'fans', 'lineCount', 'lines.note', ...listed],
      {
        ...Object.fromEntries(listed.map((path) => [`by_${path}`, path])),
        fanNote: 'fans.note',
        above: { type: 'integer', where: (id) => ({ id }) },
      },
    ),
    ordering: [
      'name',
      'lineCount',
      'owner.note',
      ...listed.filter((path) => path !== 'lines.secret'),
    ],
    search: ['name', 'lines.note', 'folder.note', ...listed],
    export: true,
    ...dice.some({ trash: hasTrash }),
    summary: {
      rows: { fn: 'count' },
      lines: { fn: 'sum', of: 'lineCount', by: 'owner.note' },
      last: { fn: 'max', of: 'secret' },
      byOwner: { fn: 'count', by: 'owner.secret' },
      byParts: { fn: 'count', by: ['fans', 'lines.note'] },
      byLine: { fn: 'count', by: 'lines.secret' },
      byBirth: { fn: 'count', by: { path: 'owner.born', per: 'week' } },
    },
    ...dice.some({
      etag,
      bulk: etag === 'required' || [...bulk, 'stamp', 'ban'],
      import: etag !== 'required',
      dryRun: true,
      partialPut: true,
      usePrimary: true,
      otherParams: ['trace'],
      defaultOrdering: '-name',
      envelope: { body: 'data', row: 'data', rows: 'data', count: 'total', next: 'next' },
      paging: { style: dice.pick('page', 'cursor', 'none'), size: 2 },
      allow: ({ user }) => Boolean(user),
    }),
    ...dice.pick({}, { param: 'key' }, { lookup: 'slug', createOnPut: true }),
  };
  if (docOptions.trash) Object.assign(docOptions, { purge: true });
  const resource = (path: string, dto, options, use = {}) => {
    @Controller(path)
    @UseSerializer(dto, use)
    class Resource extends ResourceController(dto, options) {}
    return Resource;
  };
  const NameDto = classOf(
    { name: [Field()], note: [Field(), ReadOnly()] },
    PickType(DocDto, ['orgId'] as any),
  );
  const fan = { relation: 'fans', target: ({ params }) => params.personId };
  const shown = {
    ...hiding(),
    ...dice.some({
      convention: 'standard',
      etag: true,
      useLoaded: true,
      clientFields: false,
      usePrimary: true,
    }),
  };

  @Controller('own')
  @UseSerializer(DocDto, shown)
  class Own {
    @Get()
    @UseSerializer(DocDto, {
      ...shown,
      ...dice.pick({ key: 'rows' }, { key: 'rows', paging: { size: 3 }, envelope: {} }),
    })
    all() {
      return { rows: [1, 2, 3, 4, 5, 6, 7].map((id) => ({ id })) };
    }
    @Get(':id') one(@Param('id') id, @Rows() rows) {
      return rows.one({ id });
    }
    @Patch(':id') async rename(
      @Param('id') id,
      @Rows() rows,
      @Input(hasVariants ? {} : { dto: NameDto }) input,
    ) {
      return input.update(await rows.one({ id }));
    }
    @Post(':id/publish') @library.Action('publish') async publish(
      @Param('id') id,
      @Rows() rows,
      @Input() input,
    ) {
      await input.update(await rows.one({ id }));
    }
    @Post(':id/fans/:personId') async fan(@Param('id') id, @Rows({ toggles: { fan } }) rows) {
      return rows.toggle('fan', await rows.one({ id }));
    }
    @Delete(':id/fans/:personId') unfan(@Param('id') id, @Rows({ toggles: { fan } }) rows) {
      return this.fan(id, rows);
    }
  }

  const parent = { dto: DocDto, relation: 'doc', param: 'docId' };
  const controllers = [
    resource('docs', DocDto, docOptions, hiding()),
    resource('admin', DocDto, { convention: 'json-server', search: docOptions.search }, hiding()),
    resource('folders', FolderDto, { only: ['list', 'retrieve', 'patch'] }, hiding('docs.')),
    resource('docs/:docId/lines', LineDto, {
      parent,
      ...dice.some({ etag: true, bulk, dryRun: true, trash: hasTrash }),
    }),
    resource('lines', LineDto, {
      only: ['list', 'retrieve', 'patch', 'destroy'],
      trash: hasTrash,
      purge: hasTrash,
    }),
    resource('covers', CoverDto, { only: ['retrieve', 'patch'] }),
    Own,
  ];
  const way = dice.pick(...Object.keys(NAMINGS));
  const spell: (name: string) => string = NAMINGS[way];
  const naming: any = { none: undefined, snake_case: way, shouting: spell }[way];
  const description = {
    naming: way,
    ...chosen,
    hasVariants,
    hasLikes,
    hasTrash,
    hasFreeze,
    isPrefWritable,
    docOptions: JSON.stringify(docOptions),
    shown,
  };
  return { entities, controllers, description, docOptions, naming, spell };
}

export type World = ReturnType<typeof declare>;

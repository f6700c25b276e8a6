// Compiled by types.spec.ts and never run. An unused @ts-expect-error is itself an error.
import {
  Computed,
  Field,
  HiddenFor,
  Nested,
  ResourceController,
  Serializer,
  SlugRelated,
  type SerializerInput,
  type SerializerService,
} from 'nestjs-relational-serializer';
import { typeOf } from './type-of.js';

declare module 'nestjs-relational-serializer' {
  interface SerializerUser {
    id: number;
    isStaff?: boolean;
  }
}

class Tag {
  id!: number;
  name!: string;
}
class Post {
  id!: number;
  draft!: boolean;
  editor!: string | null;
  tags!: Tag[];
}
class TagDto {
  @Field() name!: string;
}

@Serializer(() => Post, {
  scope: ({ user }) => [{ id: user?.id }, { editor: null }, { tags: { name: 'open' } }],
  beforeSave(post, _, { values, previous }) {
    typeOf(post).is<Post>();
    typeOf(values.draft).is<boolean | undefined>();
    typeOf(previous).is<Post | undefined>();
  },
})
export class PostDto {
  @HiddenFor<Post>(
    ({ user }, post) =>
      typeOf(user?.id).is<number | undefined>() && typeOf(post.draft).is<boolean>(),
  )
  created!: Date;
  @Computed<Post>((posts) => posts.map((post) => typeOf(post).is<Post>()), { batch: true })
  batch!: boolean;
  @SlugRelated<Tag>('name') slugs!: string[];
  @Nested(() => TagDto, { pick: ['name'] }) tags!: TagDto[];
}

// @ts-expect-error The entity has no such property.
@Serializer(() => Post, { scope: () => ({ drat: true }) })
export class Mistakes {
  // @ts-expect-error The user has no such property.
  @HiddenFor(({ user }) => user?.isAdmin) a!: string;
  // @ts-expect-error The row has no such property.
  @HiddenFor<Post>((_, post) => post.drat) b!: string;
  // @ts-expect-error The target has no such column.
  @SlugRelated<Tag>('nmae') c!: string;
  // @ts-expect-error The nested DTO has no such field.
  @Nested(() => TagDto, { pick: ['id'] }) d!: TagDto;
  // @ts-expect-error The nested DTO has no such field.
  @Nested(() => TagDto, { byAction: { list: { omit: ['id'] } } }) e!: TagDto;
  // @ts-expect-error There is no such option.
  @Field({ requierd: true }) f!: string;
}

// @ts-expect-error The entity has no such column.
ResourceController<Post>(PostDto, { lookup: 'slug' });

export async function use(serializer: SerializerService, input: SerializerInput<Post>, post: Post) {
  typeOf(await input.validate()).is<Partial<Post>>();
  typeOf(await input.create()).is<Post>();
  typeOf(await serializer.update(PostDto, post, {})).is<Post>();
  typeOf(await serializer.create<Post>(PostDto, [{}])).is<Post[]>();
  typeOf((await serializer.validate<Post>(PostDto, {})).id).is<number | undefined>();
  typeOf((await serializer.render(PostDto, post)).created).is<string | undefined>();
  typeOf((await serializer.render(PostDto, [post]))[0].tags?.[0].name).is<string | undefined>();
  typeOf((await serializer.render(PostDto, await serializer.create(PostDto, {}))).batch).is<
    boolean | undefined
  >();
  await serializer.render(PostDto, await serializer.findOneOrFail(PostDto, { id: 1 }));
  // @ts-expect-error The check itself can fail.
  typeOf(post).is<Tag>();
}

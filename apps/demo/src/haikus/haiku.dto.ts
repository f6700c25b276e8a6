import { ApiProperty } from '@nestjs/swagger';
import { IsNotEmpty } from 'class-validator';
import {
  Aggregate,
  Field,
  FromContext,
  HiddenFor,
  Hyperlinked,
  ReadOnly,
  Serializer,
  SlugRelated,
} from 'nestjs-relational-serializer';
import type { User } from '../users/user.entity.js';
import { Haiku, type Like, type Tag } from './haiku.entities.js';

/** A haiku, with its likes read and written through the join entity. */
@Serializer(() => Haiku)
export class HaikuDto {
  @Field() id!: number;
  @Hyperlinked('/haikus/:id') url!: string;
  @SlugRelated<User>('username') @FromContext(({ user }) => user) user!: string;

  @Field()
  @IsNotEmpty()
  @ApiProperty({ example: 'Low tide at daybreak\nthe gulls read the sand aloud\nand disagree' })
  body!: string;

  @SlugRelated<Tag>('name', { create: true, orderBy: { name: 'ASC' } })
  @ApiProperty({ example: ['sea'] })
  tags!: string[];

  @SlugRelated<User>('username', { source: 'likes.user' })
  @HiddenFor('list')
  @ReadOnly(({ user }) => !user?.isStaff)
  @ApiProperty({ description: 'Only staff write it.', example: [] })
  likedBy!: string[];

  @Aggregate('count', 'likes') likeCount!: number;
  @Aggregate<Like>('exists', 'likes', { filter: ({ user }) => ({ userId: user?.id }) })
  likedByMe!: boolean;
  @Field() createdAt!: Date;
}

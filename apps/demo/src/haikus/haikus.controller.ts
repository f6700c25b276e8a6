import { Controller, Delete, HttpCode, Post } from '@nestjs/common';
import {
  Action,
  ResourceController,
  Rows,
  SerializerRows,
  SerializerService,
} from 'nestjs-relational-serializer';
import { CurrentUser, PublicReads } from '../auth/auth.guard.js';
import { UserDto } from '../users/user.dto.js';
import { User } from '../users/user.entity.js';
import { HaikuDto } from './haiku.dto.js';
import { Haiku } from './haiku.entities.js';

const LISTING = {
  filters: ['user', 'tags', 'likedByMe', 'createdAt'],
  ordering: ['createdAt', 'likeCount'],
  search: ['body'],
};

// An action that neither list names is refused.
const FOR_ANYONE = ['list', 'retrieve', 'create', 'like'];
const FOR_AUTHORS = ['update', 'destroy'];

/** A generated controller with two handlers of its own. */
@Controller('haikus')
@PublicReads()
export class HaikusController extends ResourceController<Haiku>(HaikuDto, {
  ...LISTING,
  allow: ({ action, user }, haiku) =>
    FOR_ANYONE.includes(action) ||
    (FOR_AUTHORS.includes(action) && (user?.isStaff || haiku?.userId === user?.id)),
}) {
  constructor(private readonly serializer: SerializerService) {
    super();
  }

  @Post(':id/like')
  @HttpCode(200)
  @Action('like')
  like(@Rows() rows: SerializerRows<Haiku>, @CurrentUser() user: User): Promise<Haiku> {
    return this.changeLike('add', rows, user);
  }

  @Delete(':id/like')
  @Action('like')
  unlike(@Rows() rows: SerializerRows<Haiku>, @CurrentUser() user: User): Promise<Haiku> {
    return this.changeLike('remove', rows, user);
  }

  private async changeLike(
    change: 'add' | 'remove',
    rows: SerializerRows<Haiku>,
    user: User,
  ): Promise<Haiku> {
    const body = { likedBy: { [change]: [user.username] } };
    return this.serializer.update(HaikuDto, await rows.one(), body, {
      user,
      action: 'like',
      partial: true,
    });
  }
}

/** One user's haikus. */
@Controller('users/:userId/haikus')
@PublicReads()
export class UserHaikusController extends ResourceController<Haiku>(HaikuDto, {
  ...LISTING,
  only: ['list'],
  parent: { dto: UserDto, relation: 'user', param: 'userId' },
}) {}

import { Controller } from '@nestjs/common';
import { ResourceController } from 'nestjs-relational-serializer';
import { PublicReads } from '../auth/auth.guard.js';
import { UserDto } from '../users/user.dto.js';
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

/** A generated controller whose likes are a toggle. */
@Controller('haikus')
@PublicReads()
export class HaikusController extends ResourceController<Haiku>(HaikuDto, {
  ...LISTING,
  toggles: { like: { relation: 'likes.user', target: ({ user }) => user } },
  allow: ({ action, user }, haiku) =>
    FOR_ANYONE.includes(action) ||
    (FOR_AUTHORS.includes(action) && (user?.isStaff || haiku?.userId === user?.id)),
}) {}

/** One user's haikus. */
@Controller('users/:userId/haikus')
@PublicReads()
export class UserHaikusController extends ResourceController<Haiku>(HaikuDto, {
  ...LISTING,
  only: ['list'],
  parent: { dto: UserDto, relation: 'user', param: 'userId' },
}) {}

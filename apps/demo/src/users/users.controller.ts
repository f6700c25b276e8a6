import { Controller, Get, Patch } from '@nestjs/common';
import { ApiOperation } from '@nestjs/swagger';
import { Action, Input, ResourceController, SerializerInput } from 'nestjs-relational-serializer';
import { CurrentUser } from '../auth/auth.guard.js';
import { Avatars } from './avatars.js';
import { UserDto } from './user.dto.js';
import { User } from './user.entity.js';

/** Reading users, and editing oneself. */
@Controller('users')
export class UsersController extends ResourceController<User>(UserDto, {
  only: ['list', 'retrieve'],
  search: ['username', 'firstName', 'lastName'],
  ordering: ['username'],
}) {
  constructor(private readonly avatars: Avatars) {
    super();
  }

  @Get('me')
  @ApiOperation({ summary: 'Retrieve your own user' })
  @Action('retrieve')
  me(@CurrentUser() user: User): User {
    return user;
  }

  @Patch('me')
  @ApiOperation({ summary: 'Update your own user' })
  async updateMe(@CurrentUser() user: User, @Input() input: SerializerInput<User>): Promise<User> {
    const saved = await input.update(user);
    // Only now is it certain that nothing points at the old file.
    if (user.avatar && user.avatar !== saved.avatar) await this.avatars.remove(user.avatar);
    return saved;
  }
}

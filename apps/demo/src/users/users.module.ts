import { Module } from '@nestjs/common';
import { Avatars, AvatarsController } from './avatars.js';
import { UsersController } from './users.controller.js';

/** Users and their avatars. */
@Module({ controllers: [UsersController, AvatarsController], providers: [Avatars] })
export class UsersModule {}

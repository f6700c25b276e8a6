import { IsEmail, Length, Matches } from 'class-validator';
import {
  Field,
  HiddenFor,
  ReadOnly,
  Serializer,
  Upload,
  WriteOnly,
} from 'nestjs-relational-serializer';
import { hashPassword } from '../auth/passwords.js';
import { Avatars, AVATAR_TYPES } from './avatars.js';
import { User } from './user.entity.js';

/** A user, on their own or nested anywhere. */
@Serializer(() => User, {
  async beforeSave(user, _context, { values: { password } }) {
    if (typeof password === 'string') user.passwordHash = await hashPassword(password);
  },
})
export class UserDto {
  @Field() id!: number;

  @Field()
  @ReadOnly('update')
  @Matches(/^[\p{L}\p{M}\p{N}_.@+-]+$/u, { message: 'expected letters, digits and _.@+- only' })
  username!: string;

  @Field() firstName!: string;
  @Field() lastName!: string;

  @Field()
  @HiddenFor<User>(
    ({ user, action }, row) => action !== 'register' && !user?.isStaff && user?.id !== row.id,
  )
  @IsEmail()
  email!: string;

  @Field() @ReadOnly() isStaff!: boolean;
  @Field() @WriteOnly() @ReadOnly('update') @Length(8, 200) password!: string;

  @Upload({
    maxBytes: 1024 * 1024,
    types: Object.keys(AVATAR_TYPES),
    store: (file, { get }) => get(Avatars).put(file),
    discard: (url, { get }) => get(Avatars).remove(url),
  })
  avatar!: string | null;
}

import { Controller, HttpCode, Ip, Post } from '@nestjs/common';
import { ApiOperation } from '@nestjs/swagger';
import { Action, Input, SerializerInput, UseSerializer } from 'nestjs-relational-serializer';
import { UserDto } from '../users/user.dto.js';
import { User } from '../users/user.entity.js';
import { CredentialsDto, TokenDto } from './auth.dto.js';
import { Anonymous } from './auth.guard.js';
import { AuthService } from './auth.service.js';

/** Signing up and logging in. */
@Controller('auth')
@Anonymous()
export class AuthController {
  constructor(private readonly auth: AuthService) {}

  @Post('register')
  @UseSerializer(UserDto)
  @Action('register')
  register(@Input() input: SerializerInput<User>): Promise<User> {
    return input.create();
  }

  @Post('token')
  @ApiOperation({ summary: 'Exchange a username and password for a token' })
  @HttpCode(200)
  @UseSerializer(TokenDto, { clientFields: false })
  async token(
    @Input({ dto: CredentialsDto }) input: SerializerInput<CredentialsDto>,
    @Ip() address: string,
  ): Promise<TokenDto> {
    const { username = '', password = '' } = await input.validate();
    return { token: await this.auth.logIn(username, password, address) };
  }
}

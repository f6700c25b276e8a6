import { createHash, randomBytes, randomUUID } from 'node:crypto';
import { HttpException, HttpStatus, Injectable, UnauthorizedException } from '@nestjs/common';
import { DataSource, LessThan, MoreThan } from 'typeorm';
import { User } from '../users/user.entity.js';
import { LoginAttempt, Token } from './auth.entities.js';
import { isPassword } from './passwords.js';

const MINUTE = 60_000;
const TOKEN_LIFETIME = 24 * 60 * MINUTE;
const FAILURE_LIFETIME = 15 * MINUTE;
const MAX_FAILURES = { perUsername: 10, perAddress: 100 };

const hashOf = (token: string): string => createHash('sha256').update(token).digest('hex');
const inFuture = (milliseconds: number): Date => new Date(Date.now() + milliseconds);

/** Gives out tokens, and tells whose a token is. */
@Injectable()
export class AuthService {
  constructor(private readonly dataSource: DataSource) {}

  async logIn(typedName: string, password: string, address: string): Promise<string> {
    // A unique column is stored in this form.
    const username = typedName.normalize('NFC');
    const { manager } = this.dataSource;
    const attempt = await this.beginAttempt(username, address);
    const user = await manager.findOne(User, {
      where: { username },
      select: { id: true, passwordHash: true },
    });
    if (!(await isPassword(password, user?.passwordHash)) || !user) {
      throw new UnauthorizedException('Wrong username or password');
    }
    await manager.delete(LoginAttempt, attempt);
    await manager.delete(Token, { user: { id: user.id }, expiresAt: LessThan(new Date()) });
    const token = randomBytes(32).toString('base64url');
    await manager.insert(Token, { hash: hashOf(token), user, expiresAt: inFuture(TOKEN_LIFETIME) });
    return token;
  }

  async userOf(token: string): Promise<User | undefined> {
    const [found] = await this.dataSource.manager.find(Token, {
      where: { hash: hashOf(token), expiresAt: MoreThan(new Date()) },
      relations: { user: true },
    });
    return found?.user;
  }

  /** An attempt counts from its start, or many sent at once would all get in under the limit. */
  private async beginAttempt(username: string, address: string): Promise<string> {
    const attempts = this.dataSource.getRepository(LoginAttempt);
    const id = randomUUID();
    await attempts.delete({ expiresAt: LessThan(new Date()) });
    await attempts.insert({ id, username, address, expiresAt: inFuture(FAILURE_LIFETIME) });
    const tooMany =
      (await attempts.countBy({ address, username })) > MAX_FAILURES.perUsername ||
      (await attempts.countBy({ address })) > MAX_FAILURES.perAddress;
    if (!tooMany) return id;
    await attempts.delete(id);
    throw new HttpException(
      'Too many failed logins; try again later',
      HttpStatus.TOO_MANY_REQUESTS,
    );
  }
}

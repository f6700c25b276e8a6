import {
  createParamDecorator,
  Injectable,
  SetMetadata,
  UnauthorizedException,
  type CanActivate,
  type CustomDecorator,
  type ExecutionContext,
} from '@nestjs/common';
import { Reflector } from '@nestjs/core';
import type { User } from '../users/user.entity.js';
import { AuthService } from './auth.service.js';

const OPEN_METHODS = 'demo:open-methods';

interface Request {
  method: string;
  headers: { authorization?: string };
  user?: User;
}

/** Lets anyone read. Writing still needs a token. */
export const PublicReads = (): CustomDecorator => SetMetadata(OPEN_METHODS, ['GET', 'HEAD']);

/** For the routes that give a token in the first place. Any old token is ignored. */
export const Anonymous = (): CustomDecorator => SetMetadata(OPEN_METHODS, 'anonymous');

/** Whether a controller serves an HTTP method to a client that has no token. */
export function isOpen(controller: object, method: string): boolean {
  const open = Reflect.getMetadata(OPEN_METHODS, controller) as string[] | 'anonymous' | undefined;
  return open === 'anonymous' || (open?.includes(method) ?? false);
}

/** The user whose token came with the request. */
export const CurrentUser = createParamDecorator(
  (_: unknown, context: ExecutionContext) => context.switchToHttp().getRequest<Request>().user,
);

/** Demands a token unless a controller says otherwise, and sets `request.user`. */
@Injectable()
export class AuthGuard implements CanActivate {
  constructor(
    private readonly auth: AuthService,
    private readonly reflector: Reflector,
  ) {}

  async canActivate(context: ExecutionContext): Promise<boolean> {
    const request = context.switchToHttp().getRequest<Request>();
    const open = this.reflector.get<string[] | 'anonymous' | undefined>(
      OPEN_METHODS,
      context.getClass(),
    );
    const { authorization } = request.headers;
    if (open === 'anonymous' || (!authorization && open?.includes(request.method))) return true;
    const token = /^Bearer (\S+)$/i.exec(authorization ?? '')?.[1];
    request.user = token ? await this.auth.userOf(token) : undefined;
    if (!request.user)
      throw new UnauthorizedException('Send a valid token as Authorization: Bearer …');
    return true;
  }
}

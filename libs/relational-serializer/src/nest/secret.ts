import { createHmac, randomBytes } from 'node:crypto';
import { Logger } from '@nestjs/common';
import { SerializerConfigError } from '../errors.js';
import type { KeySource } from '../list/paging/cursor-page.js';

const MIN_LENGTH = 16;

/** The keys of cursors and ETags, from the module's `secret` option. */
export class Secret implements KeySource {
  private random?: Buffer;

  constructor(private readonly given: string | undefined) {
    if (given === undefined || (typeof given === 'string' && given.length >= MIN_LENGTH)) return;
    const remedy = `Give at least ${MIN_LENGTH} random characters`;
    throw new SerializerConfigError('RelationalSerializerModule', '`secret` is too short', remedy);
  }

  /** With no `secret`, what hides nothing gets a fixed key, so that every process accepts it. */
  keyFor(purpose: string, guardsHiddenValues: boolean): Buffer {
    const secret = this.given ?? (guardsHiddenValues ? this.ofThisProcess() : 'public');
    return createHmac('sha256', secret).update(purpose).digest();
  }

  private ofThisProcess(): Buffer {
    if (!this.random) {
      new Logger('RelationalSerializerModule').warn(
        'A cursor or an ETag depends on a value that its user may not read. Set `secret`, or it holds only in this process until it restarts.',
      );
    }
    return (this.random ??= randomBytes(32));
  }
}

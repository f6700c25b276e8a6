import { createHmac } from 'node:crypto';
import { SerializerConfigError } from '../../errors.js';
import type { KeySource } from '../../read/list/paging/cursor-page.js';

const MIN_LENGTH = 16;

/** The keys of cursors and ETags, from the module's `secret` option. */
export class Secret implements KeySource {
  constructor(private readonly given: string | undefined) {
    if (given === undefined || (typeof given === 'string' && given.length >= MIN_LENGTH)) return;
    const remedy = `Give at least ${MIN_LENGTH} random characters`;
    throw new SerializerConfigError('RelationalSerializerModule', '`secret` is too short', remedy);
  }

  /** With no `secret`, what hides nothing gets a fixed key, so that every process accepts it. */
  keyFor(purpose: string, guardsHiddenValues: boolean): Buffer {
    if (guardsHiddenValues)
      this.assertGiven(
        'RelationalSerializerModule',
        `its ${purpose}s depend on a value that a user may not read`,
      );
    return createHmac('sha256', this.given ?? 'public')
      .update(purpose)
      .digest();
  }

  /** Refuses what needs a `secret` in an app that has none. A key of its own would hold in one process only. */
  assertGiven(culprit: string, cause: string): void {
    if (this.given !== undefined) return;
    const remedy = `Give the module a \`secret\` of at least ${MIN_LENGTH} random characters, the same in every process`;
    throw new SerializerConfigError(culprit, cause, remedy);
  }
}

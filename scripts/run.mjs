import { execFileSync } from 'node:child_process';

/** Runs a command to its end, and throws if it fails. With `capture`, it gives the output. */
export function run(command, args, { capture = false, ...options } = {}) {
  const stdio = ['ignore', capture ? 'pipe' : 'inherit', 'inherit'];
  return execFileSync(command, args, { stdio, encoding: 'utf8', ...options });
}

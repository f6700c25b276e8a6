import { existsSync, readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { SerializerConfigError } from '../errors.js';

/** Refuses a package that fails a check. Each check is named after what the library relies on. */
export function assertSupported(
  name: string,
  supported: string,
  checks: Record<string, boolean>,
): void {
  const missing = Object.keys(checks).filter((feature) => !checks[feature]);
  if (missing.length === 0) return;
  throw new SerializerConfigError(
    `${name} ${installedVersion(name) ?? ''}`.trim(),
    `this version is not supported, as it lacks ${missing.join(' and ')}`,
    `Install ${name} ${supported}`,
  );
}

/** The version that the app's folder resolves. A bundled app has none, so no check depends on it. */
function installedVersion(name: string): string | undefined {
  const manifest = createRequire(join(process.cwd(), 'package.json'))
    .resolve.paths(name)
    ?.map((folder) => join(folder, name, 'package.json'))
    .find((path) => existsSync(path));
  return manifest && (JSON.parse(readFileSync(manifest, 'utf8')) as { version: string }).version;
}

/** What the environment decides. */
export abstract class Settings {
  abstract readonly host: string;
  abstract readonly port: number;
  abstract readonly databaseUrl: string;
  abstract readonly uploadDirectory: string;
  abstract readonly sampleData: boolean;
}

/** Reads the settings, with defaults that need no set-up. */
export function settingsFrom(env: NodeJS.ProcessEnv): Settings {
  const port = Number(env.PORT || 3000);
  if (!Number.isInteger(port) || port < 0 || port > 65_535) {
    throw new Error('PORT has to be a number from 0 to 65535');
  }
  return {
    host: env.HOST || '127.0.0.1',
    port,
    databaseUrl: env.DATABASE_URL || 'sqlite:demo.sqlite',
    uploadDirectory: env.UPLOAD_DIR || 'uploads',
    // The sample logins are public, so production never gets them.
    sampleData: env.NODE_ENV !== 'production' && !/^(0|false|no|off)$/i.test(env.SAMPLE_DATA ?? ''),
  };
}

/** Room for a project with thousands of materials. Express takes 100 kB of JSON by default. */
export const JSON_LIMIT = '2mb';

import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { send } from './http.js';

/** Builds the demo as `npm start` does. */
export function buildDemo() {
  execFileSync(process.execPath, ['node_modules/@nestjs/cli/bin/nest.js', 'build', 'demo']);
}

/** Starts the demo as a process of its own, under a small heap. */
export async function startDemo(databaseUrl: string) {
  const env = { ...process.env, NODE_ENV: 'development', PORT: '0', DATABASE_URL: databaseUrl };
  const child = spawn(
    process.execPath,
    ['--max-old-space-size=256', 'dist/demo/apps/demo/src/main.js'],
    { env },
  );
  const exited = once(child, 'exit');
  let output = '';
  await new Promise<void>((resolve, reject) => {
    child.stderr.on('data', (text) => (output += text));
    child.stdout.on('data', (text) => (output += text).includes('Sample logins') && resolve());
    void exited.then(() => reject(new Error(`The demo exited: ${output}`)));
  });
  const origin = /http:\/\/127\.0\.0\.1:\d+/.exec(output)![0];
  const tokens = {};
  const authorizationOf = async (username: string) => {
    tokens[username] ??= send(origin, 'POST /auth/token', { username, password: 'demo-password' });
    return `Bearer ${(await tokens[username]).body.token}`;
  };
  return {
    origin,
    output,
    authorizationOf,
    as: async (username: string, line: string, body?: unknown, headers = {}) =>
      send(origin, line, body, {
        headers: { authorization: await authorizationOf(username), ...headers },
      }),
    async stop(signal: NodeJS.Signals = 'SIGKILL') {
      child.kill(signal);
      await exited;
    },
  };
}

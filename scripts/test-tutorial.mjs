// Follows docs/tutorial.md in a fresh folder, with the packed library. The page is the script:
// a block under "`path`:" is a file, an `sh` block is run, and the block after that is its answer.
import assert from 'node:assert/strict';
import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { cpSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { run } from './run.mjs';

const PARTS =
  /^## (?<heading>.*)|^(?:`(?<path>\S+)`:\n\n)?```(?<language>\w+)\n(?<text>[^]*?)^```$/gm;
const START_COMMAND = 'npm run start:dev\n';
const PATIENCE_MS = 180_000;

const work = mkdtempSync(join(tmpdir(), 'serializer-tutorial-'));
const port = await freePort();
const env = {
  ...process.env,
  PORT: String(port),
  NO_COLOR: '1',
  // sqlite3's install script builds for two minutes, so the checkout's binary is copied instead.
  npm_config_ignore_scripts: 'true',
  npm_config_prefer_offline: 'true',
  npm_config_audit: 'false',
  npm_config_fund: 'false',
};
let cwd = work;
let server;
let serverLog = '';
let isRestarting = false;
let lastCommand;

async function freePort() {
  const probe = createServer().listen(0, '127.0.0.1');
  await once(probe, 'listening');
  const { port } = probe.address();
  await once(probe.close(), 'close');
  return port;
}

function writeFile(path, text) {
  if (server && path.startsWith('src/')) {
    serverLog = '';
    isRestarting = true;
  }
  writeFileSync(join(cwd, path), text);
}

function startServer() {
  cpSync('node_modules/sqlite3/build', join(cwd, 'node_modules/sqlite3/build'), {
    recursive: true,
    filter: (path) => !/obj|\.a$|\.deps/.test(path),
  });
  // A process group of its own lets the watcher and the app be stopped together.
  server = spawn('bash', ['-c', START_COMMAND], { cwd, env, detached: true });
  for (const stream of [server.stdout, server.stderr]) {
    stream.on('data', (chunk) => (serverLog += chunk));
  }
  isRestarting = true;
}

async function waitForServer() {
  const deadline = Date.now() + PATIENCE_MS;
  // Several saved files may restart the app twice, so only the latest compilation counts.
  const isListening = () =>
    /Found 0 errors[^]*successfully started/.test(serverLog.split('File change detected').at(-1)) &&
    spawnSync('curl', ['-s', `localhost:${port}`]).status === 0;
  while (!isListening()) {
    const hasFailed = /Found [1-9]\d* error|Error:|ERROR/.test(serverLog) || Date.now() > deadline;
    assert.ok(!hasFailed && server.exitCode === null, `The app did not start:\n${serverLog}`);
    await sleep(100);
  }
  isRestarting = false;
}

async function runCommand(text) {
  if (isRestarting) await waitForServer();
  // The shell reports its last folder on descriptor 3, so that a `cd` holds for later blocks.
  const script = `${text.replaceAll('localhost:3000', `localhost:${port}`)}pwd >&3`;
  const { status, stdout, stderr, output } = spawnSync('bash', ['-eo', 'pipefail', '-c', script], {
    cwd,
    env,
    encoding: 'utf8',
    stdio: ['ignore', 'pipe', 'pipe', 'pipe'],
  });
  assert.equal(status, 0, `${text}${stdout}${stderr}`);
  cwd = output[3].trim();
  lastCommand = { stdout, stderr };
}

function checkAnswer(language, text) {
  const { stdout, stderr } = lastCommand;
  if (language === 'json') assert.deepEqual(JSON.parse(stdout), JSON.parse(text));
  else assert.ok((stdout + stderr).includes(text), `Expected ${text}in:\n${stdout}${stderr}`);
}

process.once('SIGINT', () => process.exit(130));
process.once('SIGTERM', () => process.exit(143));
process.once('exit', () => {
  if (server?.exitCode === null) process.kill(-server.pid, 'SIGKILL');
  if (process.env.KEEP_APPS) console.log(`The app is in ${work}`);
  else rmSync(work, { recursive: true, force: true, maxRetries: 3 });
});

run('npm', ['pack', '--loglevel=error', '--pack-destination', work], { capture: true });
let answers = 0;
for (const { groups } of readFileSync('docs/tutorial.md', 'utf8').matchAll(PARTS)) {
  const { heading, path, language, text } = groups;
  if (heading) console.log(`${Math.round(process.uptime())} s: ${heading}`);
  else if (path) writeFile(path, text);
  else if (text === START_COMMAND) startServer();
  else if (language === 'sh') await runCommand(text);
  else {
    assert.match(language, /^(json|text)$/, `This block is no file, command or answer:\n${text}`);
    checkAnswer(language, text);
    answers += 1;
  }
}
assert.ok(answers > 0, 'The tutorial has no answers to check');
console.log(`The tutorial runs, and its ${answers} answers are right.`);
process.exit();

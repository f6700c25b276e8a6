import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { INestApplication } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import { DataSource } from 'typeorm';
import { AppModule } from '../../apps/demo/src/app.module.js';
import { setUpDocs } from '../../apps/demo/src/docs.js';
import { JSON_LIMIT, settingsFrom } from '../../apps/demo/src/settings.js';
import { createDatabase, dump } from './database.js';
import { brief, send, type Sending } from './http.js';
import { responseChecker } from './openapi.js';

/** The demo in this process. Each response is held to its OpenAPI document. */
export class Demo {
  nest!: INestApplication;
  dataSource!: DataSource;
  origin!: string;
  document: any;
  readonly uploads = mkdtempSync(join(tmpdir(), 'serializer-uploads-'));
  readonly tokens: Record<string, string> = {};
  private check!: ReturnType<typeof responseChecker>;

  async start(databaseUrl: string, adapter = 'express', env = {}) {
    const module = AppModule.with(
      settingsFrom({ DATABASE_URL: databaseUrl, UPLOAD_DIR: this.uploads, ...env }),
    );
    const options = { logger: false as const, abortOnError: false };
    this.nest = await (adapter === 'fastify'
      ? NestFactory.create(module, new FastifyAdapter(), options)
      : NestFactory.create(module, options));
    if (adapter === 'express') (this.nest as any).useBodyParser('json', { limit: JSON_LIMIT });
    setUpDocs(this.nest);
    await this.nest.listen(0, '127.0.0.1');
    this.origin = await this.nest.getUrl();
    this.dataSource = this.nest.get(DataSource);
    this.document = (await send(this.origin, 'GET /docs-json')).body;
    this.check = responseChecker(this.document);
    return this;
  }

  async stop() {
    await this.nest?.close();
    rmSync(this.uploads, { recursive: true, force: true });
  }

  /** Sends a request as a user, or with `null` as nobody. */
  async as(username: string | null, line: string, body?: unknown, sending: Sending = {}) {
    const authorization = username ? `Bearer ${await this.tokenOf(username)}` : undefined;
    const response = await send(this.origin, line, body, {
      headers: { authorization, ...sending.headers },
    });
    if (!line.includes('fields=')) this.check(line, response);
    return response;
  }

  /** Sends a request that must store nothing, and gives its status and issues. */
  async refused(username: string | null, line: string, body?: unknown) {
    if (username) await this.tokenOf(username);
    const before = await dump(this.dataSource);
    const response = await this.as(username, line, body);
    expect(await dump(this.dataSource)).toEqual(before);
    return [response.status, ...brief(response.body.issues ?? [])];
  }

  private async tokenOf(username: string) {
    const logIn = () => this.as(null, 'POST /auth/token', { username, password: 'demo-password' });
    return (this.tokens[username] ??= (await logIn()).body.token);
  }
}

/** The demo with its sample data, for the tests of a file or a group. */
export function useDemo(adapter?: string) {
  const demo = new Demo();
  let database;
  beforeAll(async () => {
    database = await createDatabase();
    await demo.start(database.url, adapter);
  });
  afterAll(async () => {
    await demo.stop();
    await database?.drop();
  });
  return demo;
}

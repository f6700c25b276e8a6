import { Serializer } from 'nestjs-relational-serializer';
import type { TestApp } from '../../support/app.js';

/** A DTO with some fields. */
export function dtoOf(entity: any, fields: Record<string, PropertyDecorator>) {
  class Dto {}
  for (const [name, decorate] of Object.entries(fields)) decorate(Dto.prototype, name);
  Serializer(() => entity)(Dto);
  return Dto as any;
}

/** A JSON value as a query string has it. */
export const inUrl = (json: unknown) =>
  encodeURIComponent(typeof json === 'object' ? JSON.stringify(json) : String(json));

/** The body of a request that has to succeed. */
export async function get(app: TestApp, url: string, as?: object) {
  const { status, body } = await app.send(`GET ${url}`, undefined, { as });
  if (status !== 200) throw new Error(`${url} gave ${status} ${JSON.stringify(body)}`);
  return body;
}

const idsOf = ({ results }): number[] => results.map(({ id }) => id);

/** The ids on a page. */
export const ids = async (app: TestApp, url: string, as?: object) => idsOf(await get(app, url, as));

/** The ids of a walk by links to the last page, and of one from there to the first. */
export async function walk(app: TestApp, url: string) {
  const most = 50;
  let page = await get(app, url);
  const forwards = idsOf(page);
  while (page.next && forwards.length < most)
    forwards.push(...idsOf((page = await get(app, page.next))));
  const backwards = idsOf(page);
  while (page.previous && backwards.length < most)
    backwards.unshift(...idsOf((page = await get(app, page.previous))));
  return { forwards, backwards };
}

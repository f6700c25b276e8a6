import type { ApplicationConfig, HttpAdapterHost } from '@nestjs/core';
import { globalPrefixOf } from '../../internals/nest.js';
import type { Links } from '../../plan/model/settings.js';

/**
 * Builds URLs from the app's settings. They never come from the Host header, which is the
 * client's to forge.
 */
export function linksOf(config: ApplicationConfig, baseUrl = ''): Links {
  const base = baseUrl.replace(/\/$/, '');
  const prefixOf = (route: string): string => {
    const prefix = globalPrefixOf(config, route);
    return prefix && `/${prefix}/`.replace(/\/+/g, '/').slice(0, -1);
  };
  const toUrl = (route: string): string => base + prefixOf(route) + route;
  return {
    toUrl,
    toRoutes(url, { request }) {
      const [, host, rest = ''] = /^(?:https?:\/\/([^/]+))?(\/[^?#]*)/i.exec(url.trim()) ?? [];
      const home = base ? new URL(base) : undefined;
      if (host && host.toLowerCase() !== (home?.host ?? request?.headers.host)) return [];
      const path = rest.replace(/(.)\/$/, '$1');
      const mount = home?.pathname.replace(/\/$/, '') ?? '';
      const inApp = path.slice(mount.length);
      const routes = path.startsWith(mount) ? [inApp.slice(prefixOf('').length), inApp] : [];
      return routes.filter((route) => toUrl(route) === base + inApp);
    },
  };
}

/** The longest route parameter that the app's router takes. Fastify answers a longer one with a 404. */
export function maxParamLengthOf({ httpAdapter }: HttpAdapterHost): number {
  if (httpAdapter?.getType() !== 'fastify') return Infinity;
  type Config = { maxParamLength?: number; routerOptions?: Config };
  const { initialConfig } = httpAdapter.getInstance<{ initialConfig: Config }>();
  // Fastify 5 takes the option in either place, and fills in its default in both.
  return Math.max(
    initialConfig.maxParamLength ?? 0,
    initialConfig.routerOptions?.maxParamLength ?? 0,
  );
}

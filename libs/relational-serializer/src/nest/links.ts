import type { ApplicationConfig } from '@nestjs/core';
import { globalPrefixOf } from '../internals/nest.js';
import type { Links } from '../plan/model/call.js';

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

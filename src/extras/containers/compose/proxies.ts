import type { PathIndex } from '../../../host/git/path-index.ts';
import { mentionOf } from '../plan/calls.ts';
import { portRank } from '../plan/ports.ts';
import type { ComposeInputs } from './files/load.ts';
import { asMap, child, entriesOf, isMap, itemsOf, type Node, textOf } from './files/node.ts';
import type { Declared } from './service.ts';

// Many files are written for a reverse proxy, or bring one. paas's nginx does that job.

const WATCHES_DOCKER =
  /(^|[/-])(traefik|nginx-proxy|caddy-docker-proxy|acme-companion|nginx-proxy-companion)(:|@|$)/;
const ROUTE =
  /^(traefik\.(http\.(routers|services)\.|(\w+\.)?frontend\.rule$|port$)|caddy(_\d+)?(\.reverse_proxy)?$|VIRTUAL_(HOST|PORT)$|SERVICE_(FQDN|URL)_)/;
const MAX_CONFIG_FILES = 20;
const MAX_CONFIG_BYTES = 100_000;

/** As it is written, since a variable in what has no effect need not be set. */
const written = (node: Node | undefined): string => (typeof node?.value === 'string' ? node.value : '');

/** Whether it is a proxy that finds the other services through Docker's socket. */
export function watchesDocker(service: Node): boolean {
  const sources = itemsOf(child(service, 'volumes')).map((item) =>
    written(isMap(item) ? child(item, 'source') : item),
  );
  const image = written(child(service, 'image')).replace(/\$\{\w+:?-(.*)\}/, '$1');
  return WATCHES_DOCKER.test(image) && sources.some((source) => /docker\.sock/.test(source));
}

/** Set if its labels or variables tell Traefik, Caddy, nginx-proxy or Coolify to send it requests. */
export function routeOf(service: Node): { port?: number } | undefined {
  const entries = ['labels', 'environment'].flatMap((key) => {
    const node = child(service, key);
    const isReadable = isMap(node) || (Array.isArray(node?.value) && node.value.every(written));
    return node && isReadable ? [...entriesOf(asMap(node))] : [];
  });
  if (entries.some(([key, node]) => key === 'traefik.enable' && written(node) === 'false')) return undefined;
  const routes = entries.filter(([key]) => ROUTE.test(key));
  const ports = routes.map(([key, node]) => {
    if (key.startsWith('SERVICE_')) return /_(\d+)$/.exec(key)?.[1];
    return /port$|reverse_proxy$/i.test(key) ? /\d+(?=\D*$)/.exec(textOf(node))?.[0] : undefined;
  });
  const port = ports
    .map(Number)
    .filter((one) => one > 0 && one < 65536)
    .sort((one, other) => portRank(one) - portRank(other))[0];
  return routes.length > 0 ? { port } : undefined;
}

/** Caddy gets a certificate for each site that has a name, and redirects to it. */
function caddyServesHttp(config: string): boolean {
  let depth = 0;
  const addresses = config.split('\n').flatMap((whole) => {
    const line = whole.replace(/(^|\s)#.*/, '').trim();
    const isSite = depth === 0 && !/^([({}]|import\b|$)/.test(line);
    depth += Number(line.endsWith('{')) - Number(line === '}');
    return isSite ? line.replace(/\{$/, '').split(/[\s,]+/) : [];
  });
  // Without braces, only the first line is an address.
  return (/\{\s*$/m.test(config) ? addresses : addresses.slice(0, 1)).some((one) =>
    /^http:\/\/|^:(?!443$)\d+$|:80$/.test(one),
  );
}

/** The services behind this one, if it is a Caddy or a Traefik that answers plain HTTP only with a redirect. */
export async function behindHttps(
  proxy: Declared,
  all: Declared[],
  { top }: ComposeInputs,
  index: PathIndex,
): Promise<{ behind: Declared; port?: number }[] | undefined> {
  const { mounts, command = [], environment } = proxy.service;
  const configs = mounts.filter(({ target }) => /caddy|traefik/i.test(target));
  const isProxy = configs.length > 0 || /(^|\/)(caddy|traefik)(:|@|$)/.test(proxy.reference ?? '');
  if (!isProxy || !proxy.ports.some(({ target }) => target === 443 || target === 80)) return undefined;
  const texts = new Map(
    configs.flatMap(({ kind, source, target }) => (kind === 'text' ? [[target, source]] : [])),
  );
  const files = configs.flatMap(({ kind, source, target }) =>
    kind === 'repo'
      ? index.around(source).map((entry) => ({ ...entry, at: target + entry.path.slice(source.length) }))
      : [],
  );
  for (const { path, at, kind, size = 0 } of files.slice(0, MAX_CONFIG_FILES))
    if (kind === 'file' && size < MAX_CONFIG_BYTES) texts.set(at, (await top.text(path)) ?? '');
  const filled = (text: string): string =>
    text.replace(/\{\$(\w+)(?::([^{}]*))?\}/g, (_, name: string, fallback = '') =>
      Object.hasOwn(environment, name) ? (environment[name] ?? '') : String(fallback),
    );
  const everything = filled([command.join(' '), ...texts.values()].join('\n'));
  const caddyfile = [...texts].find(([path]) => path.endsWith('/Caddyfile'))?.[1];
  const caddy = caddyfile ?? /reverse-proxy.*--from[= ](\S+)/.exec(command.join(' '))?.[1];
  const redirects =
    caddy === undefined
      ? /^[^#\n]*(redirections|redirectScheme)\b/im.test(everything)
      : !caddyServesHttp(filled(caddy));
  if (!redirects) return undefined;
  const words = everything.replace(/(^|\s)#.*/g, '').split(/[\s"']+/);
  return all.flatMap((behind) => {
    const mentions = words.flatMap((word, at) =>
      /[:/]/.test(word) || /^(reverse_proxy|to|--to)$/.test(words[at - 1] ?? '')
        ? [...word.matchAll(mentionOf(behind.service))]
        : [],
    );
    return behind !== proxy && mentions.length > 0
      ? { behind, port: Number(mentions[0]?.[1]) || undefined }
      : [];
  });
}

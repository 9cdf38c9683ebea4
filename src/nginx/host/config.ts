import { readFileSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import picomatch from 'picomatch';
import { listFolder } from '../../lib/system/files.ts';
import type { Host } from '../../state/host.ts';
import type { Directive } from '../directives.ts';
import { parseNginx } from '../include/parse.ts';
import type { Site } from './sites.ts';

export const USUAL_CONFIG_FILE = '/etc/nginx/nginx.conf';

const NO_LIMITS = { directives: Infinity, depth: Infinity };

/**
 * The server's own nginx config with its includes filled in, and without ours. `nginx -T` would take
 * seconds with many apps, and prints nothing while there is a fault. What cannot be read is left out.
 */
export function readHostConfig(mainFile: string, ownRoot: string): Directive[] {
  const fillIn = (directives: Directive[], reading: string[]): Directive[] =>
    directives.flatMap((one) => {
      if (one.name !== 'include' || one.block)
        return { ...one, ...(one.block && { block: fillIn(one.block, reading) }) };
      const files = filesMatching(resolve(dirname(mainFile), one.args[0] ?? '')).filter(
        (file) => !file.startsWith(`${ownRoot}/`) && !reading.includes(file),
      );
      return [one, ...files.flatMap((file) => fillIn(directivesOf(file), [...reading, file]))];
    });
  return fillIn(directivesOf(mainFile), [mainFile]);
}

/** Under `paas serve` nginx is ours alone. */
export function hostConfigOf({ supervisor, nginx, root }: Host): Directive[] {
  return supervisor === 'systemd' ? readHostConfig(nginx.configFile ?? USUAL_CONFIG_FILE, root) : [];
}

/** The directives directly inside every block of that name. */
export function inside(directives: Directive[], name: string): Directive[] {
  return directives.flatMap((one) => (one.name === name && one.block) || []);
}

export function argsOf(directives: Directive[], name: string): string[] {
  return directives.find((one) => one.name === name)?.args ?? [];
}

/** nginx takes each of these once, so ours give way to the server's own, whenever those appear. */
export function sharedSettings(
  config: Directive[],
): Pick<Host['nginx'], 'nameBucketSize' | 'setsHeaderBuffers'> {
  const http = inside(config, 'http');
  return {
    nameBucketSize: Number(argsOf(http, 'server_names_hash_bucket_size')[0]) || null,
    setsHeaderBuffers: argsOf(http, 'large_client_header_buffers').length > 0,
  };
}

export function withSharedSettings(host: Host): Host {
  return { ...host, nginx: { ...host.nginx, ...sharedSettings(hostConfigOf(host)) } };
}

/** Those on our ports. Only root is sure to be able to read them all. */
export function foreignSites(host: Host): Site[] {
  const { httpPort, httpsPort } = host.nginx;
  const servers = inside(hostConfigOf(host), 'http').filter(({ name }) => name === 'server');
  return servers.flatMap(({ block = [], source: head }) => {
    const all = (wanted: string): { args: string[]; place: string }[] =>
      block
        .filter(({ name }) => name === wanted)
        .map(({ args, source }) => ({ args, place: `${source?.file}, line ${source?.line}` }));
    const written = all('listen');
    const listeners = (
      written.length > 0 ? written : [{ args: ['80'], place: `${head?.file}, line ${head?.line}` }]
    )
      .map(({ args: [where = '', ...flags], place }) => {
        const [, address = '', port = '80'] = /^(?:(\[.*\]|.*?\D.*?)(?::|$))?(\d+)?$/.exec(where) ?? [];
        return { address, port: Number(port), proxyProtocol: flags.includes('proxy_protocol'), place };
      })
      .filter(({ address, port }) => !address.startsWith('unix') && [httpPort, httpsPort].includes(port));
    const names = all('server_name').flatMap(({ args, place }) =>
      args
        .flatMap((name) => (name.startsWith('.') ? [name.slice(1), `*${name}`] : name))
        .map((name) => ({ name, place })),
    );
    return listeners.length > 0 ? { names, listeners } : [];
  });
}

function directivesOf(file: string): Directive[] {
  try {
    return parseNginx(file, withoutLua(readFileSync(file, 'utf8')), NO_LIMITS);
  } catch {
    return [];
  }
}

/** Empties the blocks that are not in nginx's syntax, and keeps their lines. */
function withoutLua(text: string): string {
  const start = /^[^#\n]*?_by_lua_block\b[^{;]*\{/m.exec(text);
  if (!start) return text;
  const from = start.index + start[0].length;
  let [end, depth] = [from, 1];
  for (; end < text.length && depth > 0; end++)
    depth += Number(text[end] === '{') - Number(text[end] === '}');
  return `${text.slice(0, from)}${text.slice(from, end).replace(/[^\n]/g, '')}}${withoutLua(text.slice(end))}`;
}

function filesMatching(pattern: string): string[] {
  const within = (folder: string, part: string): string[] => {
    if (!/[*?[]/.test(part)) return [join(folder, part)];
    try {
      const matches = picomatch(part, { nobrace: true, noextglob: true, posix: true });
      return listFolder(folder)
        .filter((name) => matches(name))
        .map((name) => join(folder, name));
    } catch {
      return [];
    }
  };
  return pattern.split('/').reduce((found, part) => found.flatMap((folder) => within(folder, part)), ['/']);
}

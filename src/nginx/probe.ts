import { readFileSync } from 'node:fs';
import { get as getPlain } from 'node:http';
import { get as getSecure } from 'node:https';
import { isIP } from 'node:net';
import { networkInterfaces } from 'node:os';
import { join } from 'node:path';
import { readIfPresent } from '../lib/system/files.ts';
import { patience, ranOutAfter } from '../lib/system/wait.ts';
import type { Host } from '../state/host.ts';

export const CHALLENGES = '/.well-known/acme-challenge/';
/** Among the ACME answers, which every server block of ours gives to anyone, and no other site has. */
export const TOKEN_FILE = 'paas-probe';

const TIMEOUT_MS = 10_000;

export type Scheme = 'http' | 'https';

export const portFor = ({ nginx }: Host, scheme: Scheme): number =>
  scheme === 'http' ? nginx.httpPort : nginx.httpsPort;

/** The server's own IPv4 addresses, first the one that visitors most likely reach: nginx chooses a site by address too. */
export function ownAddresses(host: Host): string[] {
  if (host.nginx.loopbackOnly) return ['127.0.0.1'];
  const outward = /^(\S+)\t00000000\t/m.exec(readIfPresent('/proc/net/route') ?? '')?.[1];
  const interfaces = networkInterfaces();
  const ofInterface = (name: string): string[] =>
    (interfaces[name] ?? [])
      .filter(({ family, internal }) => family === 'IPv4' && !internal)
      .map(({ address }) => address);
  const all = [...new Set([outward ?? '', ...Object.keys(interfaces)].flatMap(ofInterface))];
  return all.length > 0 ? all : ['127.0.0.1'];
}

type Reply = { status: number; body: string } | { failure: string };

/** Asks as a visitor of `name` would, and reads little more of the body than `enough`. */
function visit(
  host: Host,
  name: string,
  path: string,
  scheme: Scheme,
  address: string,
  enough = 0,
): Promise<Reply> {
  const asked = name.replace('*', TOKEN_FILE);
  const timeoutMs = patience(TIMEOUT_MS);
  const options = {
    host: address,
    port: portFor(host, scheme),
    path,
    headers: { Host: asked },
    agent: false,
    signal: AbortSignal.timeout(timeoutMs),
    // The question is who answers, not who vouches for it.
    ...(scheme === 'https' && { servername: isIP(asked) ? '' : asked, rejectUnauthorized: false, ca: [] }),
  };
  return new Promise((resolve) => {
    const request = (scheme === 'https' ? getSecure : getPlain)(options, (response) => {
      let body = '';
      const finish = (): void => {
        resolve({ status: response.statusCode ?? 0, body });
        request.destroy();
      };
      response.on('data', (chunk: Buffer) => (body += chunk.toString()).length > enough && finish());
      response.on('end', finish).on('error', finish);
    });
    request.on('error', (error: NodeJS.ErrnoException) =>
      resolve({
        failure: options.signal.aborted ? ranOutAfter(timeoutMs) : `there is no answer (${error.code})`,
      }),
    );
  });
}

/** Asks for the token. Returns what came instead, if it did not. */
export async function missToken(
  host: Host,
  name: string,
  scheme: Scheme,
  address: string,
): Promise<string | undefined> {
  const token = readFileSync(join(host.paths.challenges, TOKEN_FILE), 'utf8');
  const reply = await visit(host, name, CHALLENGES + TOKEN_FILE, scheme, address, token.length);
  if ('failure' in reply) return reply.failure;
  return reply.body === token ? undefined : `something else answers, with ${reply.status}`;
}

export async function statusAsVisitor(
  host: Host,
  name: string,
  path: string,
  scheme: Scheme,
): Promise<number | undefined> {
  const reply = await visit(host, name, path, scheme, ownAddresses(host)[0] ?? '');
  return 'status' in reply ? reply.status : undefined;
}

import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import type { ClientRequest, IncomingMessage, OutgoingHttpHeaders } from 'node:http';
import { request } from 'node:https';
import { buffer } from 'node:stream/consumers';
import { pipeline } from 'node:stream/promises';
import { DISK_FULL, PaasError } from '../../../lib/errors.ts';
import { writeAtomic } from '../../../lib/system/files.ts';
import type { App } from '../../../state/app.ts';
import {
  ClusterRegistryLogin,
  clusterRegistryOf,
  REGISTRY_PORT,
  requireCluster,
} from '../../../state/cluster.ts';
import type { Host } from '../../../state/host.ts';
import { readState } from '../../../state/store.ts';

const SILENCE_MS = 60_000;

export const MANIFEST_TYPE = 'application/vnd.docker.distribution.manifest.v2+json';

/** Names a layer or an image's config. */
export interface Blob {
  digest: string;
  size: number;
}

export interface Manifest {
  config: Blob & { mediaType: string };
  layers: (Blob & { mediaType: string })[];
}

export interface RegistryAccess {
  address: string;
  certificate: string;
  login?: { username: string; password: string };
}

export function registryAccess(host: Host): RegistryAccess {
  return {
    address: requireCluster(host).address,
    certificate: readFileSync(host.paths.clusterRegistryCertificate, 'utf8'),
    login: readState(host.paths.clusterRegistryLogin, ClusterRegistryLogin),
  };
}

/** The caller sends the body. */
export function openRequest(
  { address, certificate, login }: RegistryAccess,
  method: string,
  path: string,
  headers: OutgoingHttpHeaders = {},
): ClientRequest {
  const auth = login && `${login.username}:${login.password}`;
  const sent = request({
    host: address,
    port: REGISTRY_PORT,
    ca: certificate,
    auth,
    method,
    path,
    headers,
    timeout: SILENCE_MS,
  });
  return sent.on('timeout', () => sent.destroy(new Error('it is silent')));
}

type Answer = Pick<IncomingMessage, 'headers'> & { status: number; body: Buffer };
type Body = Buffer | AsyncIterable<Buffer>;

export function callRegistry(
  access: RegistryAccess,
  method: string,
  path: string,
  body?: Body,
  headers?: OutgoingHttpHeaders,
): Promise<Answer> {
  const sent = openRequest(access, method, path, { Accept: MANIFEST_TYPE, ...headers });
  return new Promise((resolve, reject) => {
    const fail = (error: Error): void =>
      reject(
        error instanceof PaasError
          ? error
          : new PaasError(
              `the cluster's registry at ${clusterRegistryOf(access)} does not answer: ${error.message}`,
              'As root on the first server, see: systemctl status paas-registry',
            ),
      );
    sent.on('error', fail).on('response', (response) => {
      buffer(response).then(
        (all) => resolve({ status: response.statusCode ?? 0, headers: response.headers, body: all }),
        fail,
      );
    });
    if (!body || Buffer.isBuffer(body)) sent.end(body);
    else pipeline(body, sent).catch(fail);
  });
}

const digestOf = (bytes: Buffer): string => `sha256:${createHash('sha256').update(bytes).digest('hex')}`;

/** One app's images in the cluster's registry. */
export class Repository {
  private readonly access: RegistryAccess;
  private readonly path: string;

  constructor({ host, name }: App) {
    this.access = registryAccess(host);
    this.path = `/v2/${name}`;
  }

  /** The digest of the image that has this tag or digest, if there is one. */
  async find(reference: string): Promise<string | undefined> {
    const { headers } = await this.call('HEAD', `${this.path}/manifests/${reference}`, { mayLack: true });
    return headers['docker-content-digest'] as string | undefined;
  }

  async hasBlob({ digest }: Blob): Promise<boolean> {
    return (await this.call('HEAD', `${this.path}/blobs/${digest}`, { mayLack: true })).status === 200;
  }

  async read<Content>(kind: 'manifests' | 'blobs', digest: string): Promise<Content> {
    return JSON.parse((await this.call('GET', `${this.path}/${kind}/${digest}`)).body.toString()) as Content;
  }

  async upload(content: Iterable<Buffer> | AsyncIterable<Buffer>): Promise<Blob> {
    const hash = createHash('sha256');
    let size = 0;
    async function* measured(): AsyncIterable<Buffer> {
      for await (const chunk of content) {
        hash.update(chunk);
        size += chunk.length;
        yield chunk;
      }
    }
    const begun = await this.call('POST', `${this.path}/blobs/uploads/`);
    const sent = await this.call('PATCH', begun.headers.location ?? '', { body: measured() });
    const digest = `sha256:${hash.digest('hex')}`;
    await this.call('PUT', `${sent.headers.location}&digest=${digest}`);
    return { digest, size };
  }

  /** Returns its digest. It also gets a tag, since nothing else can be listed. */
  async addImage(manifest: Manifest): Promise<string> {
    const body = Buffer.from(JSON.stringify(manifest));
    await this.call('PUT', `${this.path}/manifests/${digestOf(body).replace(':', '-')}`, {
      body,
      type: MANIFEST_TYPE,
    });
    return digestOf(body);
  }

  async digests(): Promise<string[]> {
    const { body } = await this.call('GET', `${this.path}/tags/list`, { mayLack: true });
    const { tags } = JSON.parse(body.toString()) as { tags?: string[] | null };
    return (await Promise.all((tags ?? []).map((tag) => this.find(tag)))).filter(
      (digest) => digest !== undefined,
    );
  }

  async removeImage(digest: string): Promise<void> {
    await this.call('DELETE', `${this.path}/manifests/${digest}`, { mayLack: true });
  }

  private async call(
    method: string,
    path: string,
    {
      body,
      type = 'application/octet-stream',
      mayLack,
    }: { body?: Body; type?: string; mayLack?: boolean } = {},
  ): Promise<Answer> {
    const answer = await callRegistry(this.access, method, path, body, { 'Content-Type': type });
    if (answer.status < 300 || (mayLack && answer.status === 404)) return answer;
    const said = answer.body.toString().trim().slice(0, 300);
    // The second is ENOSPC, as Go writes it.
    if (/no space left|"Err":28\b/.test(said))
      throw new PaasError(DISK_FULL, 'Free some space, then try again.');
    throw new PaasError(
      `the cluster's registry answers ${answer.status}${said && `: ${said}`}`,
      'As root, run paas cluster:init again.',
    );
  }
}

/** Has the chores of every minute free the layers that no image has any more. */
export const markGarbage = ({ paths }: Host): void =>
  writeAtomic(paths.clusterRegistryGarbage, '', { durable: false });

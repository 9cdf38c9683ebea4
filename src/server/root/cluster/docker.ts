import { request } from 'node:http';
import { buffer } from 'node:stream/consumers';
import { PaasError } from '../../../lib/errors.ts';
import { patience } from '../../../lib/system/wait.ts';

const SOCKET = '/var/run/docker.sock';
const TIMEOUT_MS = 30_000;

export class DockerRefusal extends PaasError {
  constructor(
    readonly status: number,
    said: string,
  ) {
    super(`Docker says: ${said.replace(/^rpc error: code = \w+ desc = /, '')}`);
  }
}

interface Call {
  query?: Record<string, string | number | object>;
  body?: object | Buffer;
  headers?: Record<string, string>;
  timeoutMs?: number;
}

/** The bytes of an answer of Docker's API. The paths name no version, since no one version suits every Debian. */
export async function callDocker(method: string, path: string, call: Call = {}): Promise<Buffer> {
  const { query = {}, body, timeoutMs = TIMEOUT_MS } = call;
  const search = new URLSearchParams(
    Object.entries(query).map(([name, value]): [string, string] => [
      name,
      typeof value === 'object' ? JSON.stringify(value) : String(value),
    ]),
  );
  const headers = {
    'Content-Type': Buffer.isBuffer(body) ? 'application/x-tar' : 'application/json',
    ...call.headers,
  };
  const signal = AbortSignal.timeout(patience(timeoutMs));
  const [status, bytes] = await new Promise<[number, Buffer]>((resolve, reject) => {
    request(
      { socketPath: SOCKET, method, path: `${path}?${search}`, headers, signal, agent: false },
      (response) => buffer(response).then((all) => resolve([response.statusCode ?? 0, all]), reject),
    )
      .on('error', reject)
      .end(Buffer.isBuffer(body) ? body : body && JSON.stringify(body));
  }).catch((error: Error) => {
    throw new PaasError(
      `Docker does not answer${signal.aborted ? ' in time' : `: ${error.message}`}`,
      'As root, see: systemctl status docker',
    );
  });
  if (status < 300) return bytes;
  const said = bytes.toString().trim();
  throw new DockerRefusal(
    status,
    said.startsWith('{') ? (JSON.parse(said) as { message: string }).message : said,
  );
}

export async function docker<Answer = unknown>(method: string, path: string, call?: Call): Promise<Answer> {
  return JSON.parse((await callDocker(method, path, call)).toString() || 'null') as Answer;
}

/** For `catch`. */
export function unlessGone(error: unknown): undefined {
  if (!(error instanceof DockerRefusal && error.status === 404)) throw error;
}

/** What Swarm keeps of a service, a node or itself. */
export interface Versioned<Spec> {
  ID: string;
  Version: { Index: number };
  Spec: Spec;
}

/** Swarm refuses a change to what it has itself changed since it was read, so that is tried again. */
export async function updateSpec<Spec>(
  path: string,
  edit: (spec: Spec) => Spec,
  { query }: Pick<Call, 'query'> = {},
): Promise<void> {
  for (let tries = 5; ; tries--) {
    const { Version, Spec } = await docker<Versioned<Spec>>('GET', path);
    try {
      return void (await docker('POST', `${path}/update`, {
        query: { ...query, version: Version.Index },
        body: edit(Spec) as object,
      }));
    } catch (error) {
      if (tries === 0 || !(error instanceof DockerRefusal && error.message.includes('out of sequence')))
        throw error;
    }
  }
}

export interface SwarmInfo {
  LocalNodeState: string;
}

export const swarmInfo = async (): Promise<SwarmInfo> =>
  (await docker<{ Swarm: SwarmInfo }>('GET', '/info')).Swarm;

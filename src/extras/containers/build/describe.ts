import { posix } from 'node:path';
import { PaasError } from '../../../lib/errors.ts';
import { tryExec } from '../../../lib/system/exec.ts';
import { listFolder } from '../../../lib/system/files.ts';
import type { App } from '../../../state/app.ts';
import { CHECK_DEFAULTS, checkCommand, type HealthCheck, type Image } from '../../../state/containers.ts';
import { isReservedKey, type Variables } from '../../../state/names.ts';
import { ensureEngine } from '../podman/engine.ts';
import { storeCommand } from '../podman/store.ts';

const NANOSECONDS = 1e9;
const ARCHITECTURES: Record<string, string[]> = {
  x64: ['amd64', '386'],
  arm64: ['arm64', 'arm'],
  ia32: ['386'],
  ppc64: ['ppc64le'],
};

/** What podman says of an image. */
interface Facts {
  Id: string;
  Digest: string;
  Os: string;
  Architecture: string;
  Config?: {
    User?: string;
    WorkingDir?: string;
    StopSignal?: string;
    Env?: string[];
    Entrypoint?: string[];
    Cmd?: string[];
    ExposedPorts?: object;
    Volumes?: object;
  };
  Healthcheck?: {
    Test?: string[];
    Interval?: number;
    Timeout?: number;
    StartPeriod?: number;
    Retries?: number;
  };
}

function checkOf({
  Test = [],
  Interval = 0,
  Timeout = 0,
  StartPeriod = 0,
  Retries = 0,
}: Facts['Healthcheck'] = {}): HealthCheck | null {
  const argv = checkCommand(Test);
  if (!argv) return null;
  return {
    argv,
    interval: Interval / NANOSECONDS || CHECK_DEFAULTS.interval,
    timeout: Timeout / NANOSECONDS || CHECK_DEFAULTS.timeout,
    startPeriod: StartPeriod / NANOSECONDS,
    retries: Retries || CHECK_DEFAULTS.retries,
  };
}

function assertRunsHere({ Os, Architecture }: Facts): void {
  const native = ARCHITECTURES[process.arch] ?? [process.arch];
  const isEmulated = listFolder('/proc/sys/fs/binfmt_misc').some((name) => name.startsWith('qemu-'));
  if (Os === 'linux' && (native.includes(Architecture) || isEmulated)) return;
  throw new PaasError(
    `the image is for ${Os}/${Architecture}, and this server is linux/${native[0]}`,
    `Build it with --platform linux/${native[0]}.`,
  );
}

/** `repository` is the one that it was pulled from. Undefined if the app has no such image. */
export async function findImage(app: App, name: string, repository?: string): Promise<Image | undefined> {
  await ensureEngine(app);
  const { status, stdout, stderr } = await tryExec(storeCommand(app, 'describe_image', name), { cwd: '/' });
  if (status !== 0 && /image not known|no such image/i.test(stderr)) return undefined;
  if (status !== 0) throw new PaasError(`cannot read the image: ${stderr}`);
  const [json = '', shell, ...passwd] = stdout.toString().split('\n');
  const facts = JSON.parse(json) as Facts;
  assertRunsHere(facts);
  const { User, WorkingDir, StopSignal, Env, Entrypoint, Cmd, ExposedPorts, Volumes } = facts.Config ?? {};
  const pairs = (lines: string[], pattern: RegExp): Variables =>
    Object.fromEntries(
      lines
        .map((line) => pattern.exec(line))
        .flatMap((match) => (match?.[1] && !isReservedKey(match[1]) ? [[match[1], match[2] ?? '']] : [])),
    );
  const exposed = Object.keys(ExposedPorts ?? {}).flatMap(
    (port) => Number(/^(\d+)(\/tcp)?$/.exec(port)?.[1]) || [],
  );
  return {
    id: facts.Id,
    digest: repository ? `${repository}@${facts.Digest}` : null,
    entrypoint: Entrypoint ?? [],
    command: Cmd ?? [],
    folder: WorkingDir || '/',
    user: User ?? '',
    accounts: pairs(passwd, /^([^:]+):[^:]*:(\d+:\d+):/),
    variables: pairs(Env ?? [], /^(PATH|PORT|LANG)=(.*)/s),
    exposed: exposed.filter((port) => port < 65536),
    volumes: Object.keys(Volumes ?? {})
      .map((path) => posix.resolve('/', path))
      .filter((path) => path !== '/'),
    check: checkOf(facts.Healthcheck),
    shell: shell || null,
    stopSignal: StopSignal || 'TERM',
  };
}

export async function describeImage(app: App, name: string, repository?: string): Promise<Image> {
  const image = await findImage(app, name, repository);
  if (!image)
    throw new PaasError(
      `${app.name} does not have the image ${name} any more`,
      'Deploy it again with deploy:image.',
    );
  return image;
}

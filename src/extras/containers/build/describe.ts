import { posix } from 'node:path';
import { PaasError } from '../../../lib/errors.ts';
import { tryExec } from '../../../lib/system/exec.ts';
import { listFolder } from '../../../lib/system/files.ts';
import type { App } from '../../../state/app.ts';
import { CHECK_DEFAULTS, checkCommand, type HealthCheck, type Image } from '../../../state/containers.ts';
import { isReservedKey, type Variables } from '../../../state/names.ts';
import { readEntrypoint, scriptOf } from '../plan/entrypoint.ts';
import { ensureEngine } from '../podman/engine.ts';
import { readInLayers, storeCommand } from '../podman/store.ts';

const NANOSECONDS = 1e9;
const ARCHITECTURES: Record<string, string[]> = {
  x64: ['amd64', '386'],
  arm64: ['arm64', 'arm'],
  ia32: ['386'],
  ppc64: ['ppc64le'],
};
const USUAL_PATH = '/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin';

type Settings = Partial<Record<'User' | 'WorkingDir' | 'StopSignal', string>> &
  Partial<Record<'Env' | 'Entrypoint' | 'Cmd' | 'Shell' | 'OnBuild', string[] | null>> &
  Partial<Record<'ExposedPorts' | 'Volumes', object | null>> & {
    Healthcheck?:
      | (Partial<Record<'Interval' | 'Timeout' | 'StartPeriod' | 'Retries', number>> & { Test?: string[] })
      | null;
  };

/** What an image says of itself. */
export interface Inspected {
  id: string;
  digest: string;
  isOci: boolean;
  /** Their folders, from the top. */
  layers: string;
  config: { os: string; architecture: string; rootfs: { diff_ids: string[] } };
  settings: Settings;
  shell: string;
  isAlpine: boolean;
  passwd: string[];
}

function checkOf(check: Settings['Healthcheck']): HealthCheck | null {
  const { Test = [], Interval = 0, Timeout = 0, StartPeriod = 0, Retries = 0 } = check ?? {};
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

function assertRunsHere({ os, architecture }: Inspected['config']): void {
  const native = ARCHITECTURES[process.arch] ?? [process.arch];
  const isEmulated = listFolder('/proc/sys/fs/binfmt_misc').some((name) => name.startsWith('qemu-'));
  if (os === 'linux' && (native.includes(architecture) || isEmulated)) return;
  throw new PaasError(
    `the image is for ${os}/${architecture}, and this server is linux/${native[0]}`,
    `Build it with --platform linux/${native[0]}.`,
  );
}

/** Undefined if the app has no such image. */
export async function inspectImage(app: App, name: string): Promise<Inspected | undefined> {
  await ensureEngine(app);
  const { status, stdout, stderr } = await tryExec(storeCommand(app, 'describe_image', name), { cwd: '/' });
  if (status !== 0 && /image not known|no such image/i.test(stderr)) return undefined;
  if (status !== 0) throw new PaasError(`cannot read the image: ${stderr}`);
  const [head = '', layers = '', json = '', shell = '', alpine, ...passwd] = stdout.toString().split('\n');
  const [id = '', digest = '', format = ''] = head.split(' ');
  const config = JSON.parse(json) as Inspected['config'] & { config?: Settings };
  const isOci = !format.includes('docker');
  return {
    id,
    digest,
    isOci,
    layers,
    config,
    settings: config.config ?? {},
    shell,
    isAlpine: Boolean(alpine),
    passwd,
  };
}

const pairs = (lines: string[], pattern: RegExp): Variables =>
  Object.fromEntries(
    lines
      .map((line) => pattern.exec(line))
      .flatMap((match) => (match?.[1] && !isReservedKey(match[1]) ? [[match[1], match[2] ?? '']] : [])),
  );

/** The start of the program that the image's own command begins with. */
async function readProgram(app: App, layers: string, image: Image): Promise<string> {
  const program = scriptOf([...image.entrypoint, ...image.command]);
  if (!program) return '';
  const folders = program.includes('/') ? [''] : [...(image.variables.PATH ?? USUAL_PATH).split(':'), ''];
  return readInLayers(
    app,
    layers,
    folders.map((folder) => posix.resolve('/', image.folder, folder, program)),
  );
}

/** `repository` is the one that it was pulled from. Undefined if the app has no such image. */
export async function findImage(app: App, name: string, repository?: string): Promise<Image | undefined> {
  const inspected = await inspectImage(app, name);
  if (!inspected) return undefined;
  assertRunsHere(inspected.config);
  const { User, WorkingDir, StopSignal, Env, Entrypoint, Cmd, ExposedPorts, Volumes, Healthcheck } =
    inspected.settings;
  const exposed = Object.keys(ExposedPorts ?? {}).flatMap(
    (port) => Number(/^(\d+)(\/tcp)?$/.exec(port)?.[1]) || [],
  );
  const image: Image = {
    id: inspected.id,
    digest: repository ? `${repository}@${inspected.digest}` : null,
    entrypoint: Entrypoint ?? [],
    command: Cmd ?? [],
    folder: WorkingDir || '/',
    user: User ?? '',
    accounts: pairs(inspected.passwd, /^([^:]+):[^:]*:(\d+:\d+):/),
    variables: pairs(Env ?? [], /^(PATH|PORT|LANG)=(.*)/s),
    exposed: exposed.filter((port) => port < 65536),
    volumes: Object.keys(Volumes ?? {})
      .map((path) => posix.resolve('/', path))
      .filter((path) => path !== '/'),
    check: checkOf(Healthcheck),
    shell: inspected.shell || null,
    stopSignal: StopSignal || 'TERM',
    ...(inspected.isAlpine && { hasMusl: true }),
  };
  return { ...image, ...readEntrypoint(image, await readProgram(app, inspected.layers, image)) };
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

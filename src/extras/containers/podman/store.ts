import { join } from 'node:path';
import { ownerScript } from '../../../deploy/as-app/app-user.ts';
import { onData } from '../../../deploy/as-app/launch-script.ts';
import { runJob } from '../../../deploy/as-app/lifeline.ts';
import type { Change } from '../../../deploy/change/change.ts';
import { CommandFailed } from '../../../deploy/change/failure.ts';
import { DISK_FULL, explain, PaasError } from '../../../lib/errors.ts';
import { diskSpace, lowWater } from '../../../lib/system/disk.ts';
import { exec, feed } from '../../../lib/system/exec.ts';
import type { Write } from '../../../lib/text/reporter.ts';
import { type App, appNamed } from '../../../state/app.ts';
import { parentOf, type Variables } from '../../../state/names.ts';
import { type Logins, readLogins } from '../../../state/registry-logins.ts';
import {
  ensureEngine,
  type PodmanCall,
  podmanCommand,
  podmanInvocation,
  privateFolder,
  tryPodman,
} from './engine.ts';
import script from './store.sh?raw';

/** The command line for a function of store.sh. The engine must run. */
export const storeCommand = (app: App, ...call: PodmanCall['call']): string[] =>
  podmanCommand(app, { script, call });

/** Puts the images on the disk, and with them the rest of the build. */
export async function syncImages(app: App): Promise<void> {
  await exec(storeCommand(app, 'mark_synced'), { cwd: '/' });
}

/** All of them, unless those that were last in use are still among `used`. */
export async function dropCacheMounts(app: App, used: string[] = []): Promise<void> {
  await ensureEngine(app);
  await exec(storeCommand(app, 'drop_cache_mounts', ...used), { cwd: '/' });
}

/** The start of the first of these files that an image with those layers has. */
export const readInLayers = (app: App, layers: string, paths: string[]): Promise<string> =>
  ownerScript(app, script, 'read_in_layers', layers, ...paths.map((path) => path.slice(1)));

/** A preview pulls as its parent does. */
function authFile({ app, logins: brought }: Change): string {
  const parent = parentOf(app.name);
  const logins = {
    ...brought,
    ...(parent && readLogins(appNamed(app.host, parent))),
    ...readLogins(app),
  };
  const auths = Object.entries(logins).map(([host, { username, password }]) => [
    host,
    { auth: Buffer.from(`${username}:${password}`).toString('base64') },
  ]);
  return JSON.stringify({ auths: Object.fromEntries(auths) });
}

export interface ImageJob {
  /** podman's arguments. Its files are in the folder `own`. */
  args: (own: string) => string[];
  files?: Variables;
  variables?: Variables;
  write: Write;
}

const NO_ROOM_BYTES = 1024 ** 2;

let jobsRun = 0;

/** Runs a `podman build` or `pull` with the app's logins, and returns its status. Call `syncImages` before a release relies on it. */
export async function addImages(
  change: Change,
  { args, files, variables, write }: ImageJob,
): Promise<number> {
  const { app, signal } = change;
  await ensureEngine(app);
  const own = privateFolder(app, `build-${process.pid}-${++jobsRun}`);
  const named = Object.entries({ ...files, 'auth.json': authFile(change) }).map(([name, text]) => [
    join(own, name),
    text,
  ]);
  const [verb = '', ...rest] = args(own);
  const invocation = podmanInvocation(app, {
    script,
    call: ['add_images', own, verb, `--authfile=${join(own, 'auth.json')}`, ...rest],
    files: Object.fromEntries(named) as Variables,
    variables,
  });
  let [said, leastFree] = ['', Infinity];
  const look = (): void => void (leastFree = Math.min(leastFree, diskSpace(app.host.paths.homes).free));
  // podman clears up before it ends, and so has room again by then.
  const watch = setInterval(look, 100);
  const listen: Write = (chunk) => {
    said = (said + chunk.toString()).slice(-2000);
    look();
    write(chunk);
  };
  const status = await runJob(app, 'image', onData(change, invocation), listen, signal).finally(() =>
    clearInterval(watch),
  );
  const isTight =
    leastFree < lowWater(app.host.paths.homes) && /no space left on device|on closed pipe/i.test(said);
  if (status !== 0 && (isTight || leastFree < NO_ROOM_BYTES))
    throw new CommandFailed(
      DISK_FULL,
      'Free some space, then try again. podman needs room for copies of what a step writes.',
    );
  return status;
}

/** Undefined if the registry accepts the login, and else what podman says. */
export async function tryLogin(
  { app, signal }: Change,
  registry: string,
  { username, password }: Logins[string],
): Promise<string | undefined> {
  await ensureEngine(app);
  const own = privateFolder(app, `build-${process.pid}-login`);
  const invocation = podmanInvocation(app, {
    script,
    call: ['try_login', own, `--username=${username}`, registry],
    files: { [join(own, 'password')]: password },
  });
  let said = '';
  const status = await runJob(
    app,
    'container',
    invocation,
    (chunk) => void (said += chunk.toString()),
    signal,
  );
  return status === 0 ? undefined : (said.trim().split('\n').at(-1) ?? '').replace(/^Error: /, '');
}

/** From the output of `docker save`. Returns the name or id of the image, which is then on the disk. */
export async function loadImage({ app, signal }: Change, archive: AsyncIterable<Buffer>): Promise<string> {
  await ensureEngine(app);
  const said = await feed(storeCommand(app, 'load_image', privateFolder(app, 'load')), archive, signal).catch(
    (error: unknown) => {
      signal.throwIfAborted();
      if (explain(error).message.includes(DISK_FULL) || /no space left/i.test(explain(error).message))
        throw new PaasError(DISK_FULL, 'Free some space, then try again.');
      throw new PaasError(
        'the input is not an image, or is cut short',
        'Send what docker save or podman save writes.',
      );
    },
  );
  await syncImages(app);
  const names = Array.from(said.matchAll(/^Loaded image(?:\(s\))?: (.+)/gm), ([, list = '']) =>
    list.split(','),
  ).flat();
  const ids =
    names.length > 1
      ? (await tryPodman(app, 'image', 'inspect', '--format={{.Id}}', ...names)).stdout
          .toString()
          .match(/\S+/g)
      : names;
  if (new Set(ids).size !== 1 || !names[0])
    throw new PaasError(`the input has ${new Set(ids).size} images`, 'Save the one that the app is to run.');
  return names[0];
}

/** To a registry on loopback. `login` is as an auth file has it. */
export async function pushImage(
  { app, signal }: Change,
  id: string,
  target: string,
  login: string,
): Promise<void> {
  await ensureEngine(app);
  const own = privateFolder(app, `build-${process.pid}-${++jobsRun}`);
  const invocation = podmanInvocation(app, {
    script,
    call: ['push_image', own, id, `docker://${target}`],
    files: {
      [join(own, 'auth.json')]: JSON.stringify({ auths: { [target.split('/')[0] ?? '']: { auth: login } } }),
    },
  });
  let said = '';
  if ((await runJob(app, 'container', invocation, (chunk) => void (said += chunk.toString()), signal)) !== 0)
    throw new PaasError(
      `the image could not be sent to the cluster's registry: ${said.trim().split('\n').at(-1)}`,
      "See that the server's disk has room.",
    );
}

import { createHash } from 'node:crypto';
import { basename, join } from 'node:path';
import { pipeline, type Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { createGzip } from 'node:zlib';
import { asApp, shellCall } from '../../../deploy/as-app/app-user.ts';
import { invocationScript } from '../../../deploy/as-app/launch-script.ts';
import type { Attempt } from '../../../deploy/change/attempt.ts';
import { PaasError } from '../../../lib/errors.ts';
import { exec, exitStatus, start } from '../../../lib/system/exec.ts';
import { digest } from '../../../lib/text/digest.ts';
import { isWithin } from '../../../lib/text/paths.ts';
import type { App } from '../../../state/app.ts';
import { workingFolder } from '../../../state/paths.ts';
import type { Layer, Release } from '../../../state/releases.ts';
import { toolchainsOf } from '../../toolchains/provider.ts';
import { folderOf } from '../../toolchains/store.ts';
import script from './layers.sh?raw';
import { Repository } from './registry-client.ts';

/** How to make a layer, and a name that changes with its files. One without a name is made each time. */
export interface LayerRecipe {
  key?: string;
  call: [name: string, ...args: string[]];
}

/** A script, since the arguments of sudo are logged, and a command may hold a password. */
function layerScript(
  { paths, name, host }: App,
  { build, environment }: Release,
  [call, ...args]: LayerRecipe['call'],
): string {
  // Without a word of their own in a command, these are still what the build was made with.
  const used = [build.variables.NODE_ENV && 'node', build.variables.VIRTUAL_ENV && 'python'];
  return invocationScript({
    argv: shellCall(script, call, ...args),
    folder: '/',
    environment: {
      LC_ALL: 'C',
      APP_PATH: environment.PATH ?? '',
      APP_HOME: paths.home,
      LOG_FOLDER: join(paths.appLogs, name),
      OWN_FILES: paths.homeRoot,
      TOOLCHAINS: host.paths.toolchains,
      COMMANDS: [...build.processes.map(({ command }) => command), ...used].filter(Boolean).join('\n'),
    },
  });
}

/** What Go and Rust compile runs without them, unless a command calls them. */
function neededToolchains(record: Attempt['record'], { build }: Release): string[] {
  const isCalled = build.processes.some(({ command }) => /\b(go|cargo) /.test(command));
  return [...new Set(toolchainsOf(record))].filter((name) => isCalled || !/^(go|rust)-/.test(name));
}

/** From what changes least to what changes most: the server's tools, the dependencies, and the app's own files. */
export async function layerRecipes({ app, record }: Attempt, release: Release): Promise<LayerRecipe[]> {
  const { build } = release;
  const checkout = workingFolder(app.paths, { id: build.id, appDir: '' });
  // The other caches serve only the build.
  const caches = record.caches
    .map((key) => join(app.paths.dependencies, key))
    .filter(
      (folder) =>
        basename(folder).startsWith('tool-') ||
        Object.values(build.variables).some((value) => value.includes(folder)),
    );
  const ownModules = join(build.appDir, 'node_modules');
  const folders = [...caches, join(checkout, ownModules), join(checkout, 'node_modules')];
  const input = layerScript(app, release, ['survey', workingFolder(app.paths, build), ...folders]);
  const lines = (await exec(asApp(app, ['/bin/sh']), { cwd: '/', input })).trimEnd().split('\n');
  const [own, top, ofTools, ...listed] = lines.slice(caches.length);
  const tools = listed.filter((path) => !listed.some((other) => other !== path && isWithin(other, path)));
  const [modules, ofModules] = top ? ['node_modules', top] : [ownModules, own];
  return [
    { key: digest([ofTools, tools]), call: ['pack_paths', ...tools] },
    // A toolchain never changes, so its name stands for its files.
    ...neededToolchains(record, release).map((name): LayerRecipe => ({
      key: digest(name),
      call: ['pack_paths', folderOf(app.host, name)],
    })),
    ...caches.flatMap((folder, index): LayerRecipe[] =>
      lines[index] ? [{ key: digest([lines[index], folder]), call: ['pack_paths', folder] }] : [],
    ),
    ...(ofModules
      ? [{ key: digest([ofModules, modules]), call: ['pack_part', checkout, modules] } satisfies LayerRecipe]
      : []),
    { call: ['pack_rest', checkout, ofModules ? modules : ''] },
  ];
}

/** The app's user packs the files, and this process, which has the password, uploads them. */
export async function uploadLayer(
  { app, signal }: Attempt,
  release: Release,
  { call }: LayerRecipe,
): Promise<Layer> {
  const packer = start(asApp(app, ['/bin/sh']), { cwd: '/', stdio: 'pipe' });
  packer.stdin?.end(layerScript(app, release, call));
  const [ended, complaint] = [exitStatus(packer), text(packer.stderr as Readable)];
  const hash = createHash('sha256');
  async function* measured(): AsyncIterable<Buffer> {
    for await (const chunk of packer.stdout as AsyncIterable<Buffer>) {
      signal.throwIfAborted();
      hash.update(chunk);
      yield chunk;
    }
    if ((await ended) !== 0)
      throw new PaasError(`the build could not be packed: ${(await complaint).trim().split('\n')[0]}`);
  }
  try {
    const blob = await new Repository(app).upload(pipeline(measured(), createGzip({ level: 1 }), () => {}));
    return { ...blob, unpacked: `sha256:${hash.digest('hex')}` };
  } finally {
    packer.stdout?.destroy();
  }
}

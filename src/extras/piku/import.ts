import type { SpawnOptions } from 'node:child_process';
import { existsSync, lstatSync } from 'node:fs';
import { join } from 'node:path';
import { expandEntry } from '../../env/expand.ts';
import { nameProblem } from '../../env/limits.ts';
import { counts } from '../../env/values.ts';
import { gitCommand } from '../../host/git/repo.ts';
import { asAccount } from '../../host/supervisor/account.ts';
import { errorText, ExitStatus, FileError, PaasError } from '../../lib/errors.ts';
import { isRoot } from '../../lib/system/accounts.ts';
import { exec, exitStatus, start, tryExec } from '../../lib/system/exec.ts';
import { listFolder } from '../../lib/system/files.ts';
import { Reporter } from '../../lib/text/reporter.ts';
import { type App, appExists, appNamed } from '../../state/app.ts';
import type { Host } from '../../state/host.ts';
import type { Variables } from '../../state/names.ts';
import { folderPart } from '../backup/archive/folder-part.ts';
import type { Manifest } from '../backup/archive/manifest.ts';
import { packRepo } from '../backup/archive/repo-part.ts';
import { type Part, writeArchive } from '../backup/archive/write.ts';

/** `chosen` holds `NAME` or `NAME=NEW-NAME`; none means every app. One app's failure does not stop the rest. */
export async function importPiku(host: Host, root: string, chosen: string[]): Promise<void> {
  const report = new Reporter();
  const found = listFolder(join(root, 'repos'));
  if (found.length === 0)
    throw new PaasError(
      `${root} has no repos folder with apps in it`,
      "Name piku's root, usually /home/piku/.piku.",
    );
  const failed: string[] = [];
  for (const [name = '', newName = name] of (chosen.length > 0 ? chosen : found).map((word) =>
    word.split('='),
  )) {
    try {
      if (!found.includes(name)) throw new PaasError(`${root} has no app named ${name}`);
      const app = appNamed(host, newName);
      if (appExists(app)) report.warn(`${app.name} exists already, so it was left as it is.`);
      else await importApp(app, root, name);
    } catch (error) {
      if (!(error instanceof ExitStatus)) process.stderr.write(errorText(error));
      failed.push(name);
    }
  }
  if (failed.length === 0) return;
  throw new PaasError(
    `not fully imported: ${failed.join(', ')}`,
    'The causes are above. To give an app another name: --app OLD=NEW',
  );
}

/** Turns the app into a backup, and has the paas account restore that. */
async function importApp(app: App, root: string, name: string): Promise<void> {
  const [repo, checkout, data] = [
    join(root, 'repos', name),
    join(root, 'apps', name, '.git'),
    join(root, 'data', name),
  ];
  // git obeys a repo's config, and any of these files may be a link. So piku's user reads them, and not root.
  const owners = [repo, join(root, 'repos'), root].map((path) => lstatSync(path));
  const { uid, gid } = owners.find((owner) => owner.uid !== 0) ?? { uid: 0, gid: 0 };
  const asOwner = {
    cwd: '/',
    ...(isRoot() ? { uid, gid } : {}),
    env: {
      PATH: app.host.path,
      GIT_ALTERNATE_OBJECT_DIRECTORIES: join(existsSync(checkout) ? checkout : repo, 'objects'),
    },
  };
  const head = await tryExec(gitCommand(checkout, 'rev-parse', '--verify', 'HEAD'), asOwner);
  if (existsSync(checkout) && head.status !== 0)
    throw new PaasError(`cannot read the commit of ${checkout}: ${head.stderr}`);
  const commit = head.status === 0 ? head.stdout.toString().trim() : null;
  const { part, refs, shallow } = await packRepo(repo, commit, asOwner);
  const branches = Object.keys(refs).flatMap((ref) => /^refs\/heads\/(.+)/.exec(ref)?.[1] ?? []);
  const likely = [...['main', 'master'].filter((usual) => branches.includes(usual)), ...branches];

  const manifest: Manifest = {
    app: app.name,
    createdAt: new Date().toISOString(),
    commit,
    branch: likely.find((branch) => refs[`refs/heads/${branch}`] === commit) ?? likely[0] ?? null,
    refs,
    shallow,
    config: readConfig(await pairs(join(root, 'envs', name, 'ENV'), '=', asOwner), app, data),
    scale: readScale(await pairs(join(root, 'envs', name, 'SCALING'), ':', asOwner)),
    previewConfig: {},
    addons: [],
    users: {},
    stopped: false,
  };
  const parts: Part[] = existsSync(data)
    ? [
        part,
        {
          ...folderPart('data.tar', { folder: data, scratch: '/var/tmp', keepFree: 0 }),
          options: asOwner,
          onNote: new Reporter().warn,
        },
      ]
    : [part];
  const restore = start(asAccount(app.host, 'restore', app.name), {
    cwd: '/',
    stdio: ['pipe', 'inherit', 'inherit'],
  });
  const exited = exitStatus(restore);
  try {
    if (restore.stdin) await writeArchive(restore.stdin, manifest, parts, () => {});
  } finally {
    restore.stdin?.end();
    await exited;
  }
  if ((await exited) !== 0) throw new ExitStatus(1);
}

type Pair = { key: string; value: string; file: string; line: number };

async function pairs(file: string, separator: string, asOwner: SpawnOptions): Promise<Pair[]> {
  const text = existsSync(file) ? await exec(['cat', '--', file], asOwner) : '';
  return text.split('\n').flatMap((content, index) => {
    if (/^\s*(#|$)/.test(content)) return [];
    const at = content.indexOf(separator);
    if (at < 0) throw new FileError(file, index + 1, `there is no ${separator} here`, 'Correct the line.');
    return { key: content.slice(0, at).trim(), value: content.slice(at + 1).trim(), file, line: index + 1 };
  });
}

/** As piku reads it: quotes and # are part of the value, and known variables are expanded. */
function readConfig(entries: Pair[], app: App, oldData: string): Variables {
  const config: Variables = {};
  for (const { key, value, file, line } of entries) {
    const problem = nameProblem(key);
    if (problem) throw new FileError(file, line, problem, 'Correct the line.');
    const known = { APP: app.name, DATA_ROOT: app.paths.data, LOG_ROOT: app.paths.appLogs, ...config };
    const text = value.split(`${oldData}/`).join('${DATA_ROOT}/');
    config[key] =
      value === oldData
        ? app.paths.data
        : expandEntry({ name: key, text, quote: 'none', file, line }, known, () => {});
  }
  return config;
}

function readScale(entries: Pair[]): Manifest['scale'] {
  const scale: Manifest['scale'] = {};
  for (const { key, value, file, line } of entries) {
    try {
      Object.assign(scale, counts(`${key}=${value}`));
    } catch {
      throw new FileError(file, line, 'this is not a type and a count up to 64', 'Write type:count.');
    }
  }
  return scale;
}

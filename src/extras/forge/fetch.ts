import { existsSync, readFileSync } from 'node:fs';
import { appScript, asHelper, ensureProvisioned, shellCall } from '../../deploy/as-app/app-user.ts';
import { runJob } from '../../deploy/as-app/lifeline.ts';
import type { Change } from '../../deploy/change/change.ts';
import { markSound } from '../../host/git/damage.ts';
import { formatOfId, formatOfRepo, setObjectFormat } from '../../host/git/object-format.ts';
import { gitCommand, listRefs } from '../../host/git/repo.ts';
import { PaasError } from '../../lib/errors.ts';
import { exec, SYSTEM_PATH } from '../../lib/system/exec.ts';
import { remove, writeAtomic } from '../../lib/system/files.ts';
import type { Write } from '../../lib/text/reporter.ts';
import { shellJoin } from '../../lib/text/shell.ts';
import { coloursOnly } from '../../lib/text/terminal.ts';
import type { App } from '../../state/app.ts';
import type { RepoAddress } from './address.ts';
import script from './fetch.sh?raw';

const TIME_LIMIT_MS = 15 * 60_000;
const MAX_OUTPUT = 32 * 1024 * 1024;

/** What a repo has, by the full name of each ref. */
export interface RemoteRefs {
  refs: Record<string, string>;
  defaultBranch: string | undefined;
}

/** Makes it at the first call, and returns its public half. */
export async function deployKeyOf({ name, paths }: App): Promise<string> {
  if (!existsSync(paths.deployKey)) {
    const draft = `${paths.deployKey}.new`;
    remove(draft);
    await exec(['ssh-keygen', '-q', '-t', 'ed25519', '-N', '', '-C', `paas ${name}`, '-f', draft]);
    writeAtomic(paths.deployKey, readFileSync(draft));
    [draft, `${draft}.pub`].forEach(remove);
  }
  return (await exec(['ssh-keygen', '-y', '-f', paths.deployKey])).trim();
}

/** Not as the app's user, whose code could steer git, nor as the paas account, which the firewall lets in to every app. */
async function atForge({ app, signal }: Change, address: RepoAddress, ...call: string[]): Promise<string> {
  const { url, isSsh, login } = address;
  const folder = app.host.paths.mirrors;
  const publicKey = isSsh && (await deployKeyOf(app));
  const environment = {
    ...app.host.variables,
    ...{ PATH: SYSTEM_PATH, HOME: folder, APP: app.name, URL: url },
    ...{ LOGIN_USER: login?.user ?? '', LOGIN_PASSWORD: login?.password ?? '' },
    DEPLOY_KEY: isSsh ? readFileSync(app.paths.deployKey, 'utf8') : '',
  };
  const limit = new AbortController();
  setTimeout(
    () => limit.abort(new PaasError(`${url} was not fetched within 15 minutes`)),
    TIME_LIMIT_MS,
  ).unref();
  let output = '';
  const hear: Write = (chunk) => void (output.length < MAX_OUTPUT && (output += chunk.toString()));
  const invocation = {
    argv: shellCall(script, call[0] ?? '', ...call.slice(1)),
    folder,
    environment,
  };
  if ((await runJob(app, 'fetch', invocation, hear, AbortSignal.any([signal, limit.signal]))) === 0)
    return output;
  const said = coloursOnly(output.slice(-2000))
    .replace(/\n+Please make sure[^]*/, '')
    .trim();
  const advice = /Host key verification failed/.test(said)
    ? 'If its host key has rightly changed, run webhook:create again.'
    : publicKey
      ? `If the repo is private, add this deploy key to it:\n${publicKey}`
      : 'If the repo is private, give its SSH address, or a token as in https://USER:TOKEN@HOST/…';
  throw new PaasError(`cannot fetch ${url}: ${said}`, advice);
}

export async function forgetHostKeys(change: Change, address: RepoAddress): Promise<void> {
  await atForge(change, address, 'forget_hosts');
}

export async function listRemote(
  change: Change,
  address: RepoAddress,
  also: string[] = [],
): Promise<RemoteRefs> {
  const listed = await atForge(change, address, 'list_refs', ...also);
  const refs = Array.from(listed.matchAll(/^([0-9a-f]{40,64})\t(refs\/\S+)$/gm), ([, id = '', ref = '']) => [
    ref,
    id,
  ]);
  return {
    refs: Object.fromEntries(refs) as RemoteRefs['refs'],
    defaultBranch: /^ref: refs\/heads\/(\S+)\tHEAD$/m.exec(listed)?.[1],
  };
}

/** Brings a ref's commit, or one that is given by its id, into the app's repo, where no ref has it yet. */
export async function fetchCommit(
  change: Change,
  address: RepoAddress,
  { refs }: RemoteRefs,
  wanted: string,
): Promise<string> {
  const { app } = change;
  const { repo, home, mirror } = app.paths;
  const format = formatOfId(Object.values(refs)[0] ?? '');
  const asked = Object.hasOwn(refs, wanted)
    ? ['refs/fetched', `${wanted}:refs/fetched`]
    : [wanted, 'refs/heads/*:refs/heads/*', 'refs/tags/*:refs/tags/*'];
  const commit =
    (await atForge(change, address, 'fetch_commit', format, ...asked)).trim().split('\n').at(-1) ?? '';
  if (!/^[0-9a-f]{40,64}$/.test(commit)) throw new PaasError(`${address.url} did not give a commit`);
  if (format !== formatOfRepo(repo)) {
    if (Object.keys(await listRefs(repo)).length > 0)
      throw new PaasError(
        `${address.url} has ${format} ids, and ${app.name}'s repo has the other kind`,
        'Deploy it as a new app.',
      );
    await setObjectFormat(repo, format);
  }
  const sender = `--upload-pack=${shellJoin(asHelper(app, 'fetch', ['git', 'upload-pack']))}`;
  const options = [
    '--quiet',
    '--no-tags',
    '--no-write-fetch-head',
    '--no-auto-gc',
    '--update-shallow',
    sender,
  ];
  await exec(
    gitCommand(
      repo,
      '-c',
      'protocol.file.allow=always',
      'fetch',
      ...options,
      `${mirror}/mirror.git`,
      'refs/wanted',
    ),
    { cwd: '/' },
  );
  markSound(repo);
  // Where an earlier paas kept the mirror.
  await ensureProvisioned(app);
  await appScript(app, '', 'wipe', `${home}/.paas-forge`);
  return commit;
}

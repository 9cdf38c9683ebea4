import type { Change } from '../../deploy/change/change.ts';
import { ensureSoundRepo } from '../../deploy/change/sound-repo.ts';
import { createIfMissing } from '../../deploy/flows/create-destroy.ts';
import { chosenBranch, deployBranch, pushOwn } from '../../deploy/flows/push.ts';
import { HEADS } from '../../host/git/repo.ts';
import { PaasError } from '../../lib/errors.ts';
import { listed } from '../../lib/text/format.ts';
import { didYouMean } from '../../lib/text/suggest.ts';
import { type App, readAppState } from '../../state/app.ts';
import { parentOf } from '../../state/names.ts';
import type { RepoAddress } from './address.ts';
import { fetchCommit, listRemote, type RemoteRefs } from './fetch.ts';

/** The repo's branch that the app follows: the one that it deploys from, or else the repo's default. */
export function followedBranch(app: App, { refs, defaultBranch }: RemoteRefs): string | undefined {
  const state = readAppState(app);
  const candidates = [state.branch, defaultBranch, 'main', 'master'];
  return (
    chosenBranch(app, state) ??
    candidates.find((name) => name && Object.hasOwn(refs, HEADS + name)) ??
    undefined
  );
}

/** Where a fetched commit goes in the app's own repo. */
export const ownRef = (app: App, remote: RemoteRefs): string =>
  HEADS + (deployBranch(app, readAppState(app)) ?? followedBranch(app, remote) ?? 'main');

export function requireRef({ url }: RepoAddress, { refs }: RemoteRefs, name: string | undefined): string {
  const branches = Object.keys(refs).flatMap((ref) => (ref.startsWith(HEADS) ? ref.slice(HEADS.length) : []));
  const has = branches.length > 0 ? `It has ${listed(branches)}.` : 'It is empty.';
  if (name === undefined) throw new PaasError(`${url} has no default branch`, has);
  const ref = [HEADS + name, `refs/tags/${name}`, name].find((one) => Object.hasOwn(refs, one));
  if (ref ?? /^[0-9a-f]{7,64}$/.test(name)) return ref ?? name;
  throw new PaasError(`${url} has no branch or tag ${name}`, didYouMean(name, branches) + has);
}

/** `name` is a branch, a tag or a commit. */
export async function deployFrom(
  change: Change,
  address: RepoAddress,
  name: string | undefined,
): Promise<void> {
  const { app, report } = change;
  if (parentOf(app.name)) throw new PaasError('a preview is deployed through its parent');
  await createIfMissing(app);
  await ensureSoundRepo(change);
  report.step(`Fetching ${address.url}`);
  const remote = await listRemote(change, address, name?.startsWith('refs/') ? [name] : []);
  const wanted = requireRef(address, remote, name ?? followedBranch(app, remote));
  await pushOwn(change, ownRef(app, remote), await fetchCommit(change, address, remote, wanted));
}

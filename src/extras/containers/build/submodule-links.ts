import { asApp } from '../../../deploy/as-app/app-user.ts';
import { PathIndex } from '../../../host/git/path-index.ts';
import type { Tree } from '../../../host/git/tree.ts';
import { PaasError } from '../../../lib/errors.ts';
import { exec } from '../../../lib/system/exec.ts';
import { isWithin } from '../../../lib/text/paths.ts';
import type { App } from '../../../state/app.ts';
import { workingFolder } from '../../../state/paths.ts';

/**
 * The commit does not show the links within a submodule, so the checkout is asked where these paths lead.
 * PAAS_PERSIST makes links of its own, to the folder `kept`.
 */
export async function assertNoLinkOut(
  app: App,
  top: Tree,
  build: number,
  paths: string[],
  kept?: string,
): Promise<void> {
  const index = await PathIndex.of(top);
  const unseen = [...new Set(paths)].filter((path) => index.submoduleOf(path));
  if (unseen.length === 0) return;
  const inCheckout = (appDir: string): string => workingFolder(app.paths, { id: build, appDir });
  const asked = [inCheckout(''), kept ?? inCheckout(''), ...unseen.map(inCheckout)];
  const answer = await exec(asApp(app, ['realpath', '-mz', '--', ...asked]), { cwd: '/' });
  const [checkout = '', store = '', ...real] = answer.split('\0');
  const leaving = unseen.find((_, at) => ![checkout, store].some((root) => isWithin(root, real[at] ?? '')));
  if (leaving)
    throw new PaasError(
      `${leaving} leads out of the repo, by a link in the submodule ${index.submoduleOf(leaving)}`,
      'Name a path that is in the repo.',
    );
}

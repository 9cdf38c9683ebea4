import { existsSync } from 'node:fs';
import { asOwner } from '../../deploy/as-app/app-user.ts';
import type { Change } from '../../deploy/change/change.ts';
import { type ParsedRelease, parseRelease } from '../../deploy/plan/environment.ts';
import { PaasError } from '../../lib/errors.ts';
import { canLimitCpu } from '../../lib/system/container-tools.ts';
import { tryExec } from '../../lib/system/exec.ts';
import { listed } from '../../lib/text/format.ts';
import { type App, readAppState } from '../../state/app.ts';
import { requireCluster } from '../../state/cluster.ts';
import { APP_IMAGE, unmountedVolumes } from '../../state/containers.ts';
import { runningTypes } from '../../state/releases.ts';
import { reasonsToStay } from './plan/staying.ts';

const SETTING = 'If the processes on the cluster do not need them, set PAAS_CLUSTER_WITHOUT_FILES=true.';

/** Why the app's processes would miss something on another machine, if they would. */
async function lastingFiles(app: App, { release, settings }: ParsedRelease): Promise<string | undefined> {
  if (settings.PAAS_PERSIST?.length) return `PAAS_PERSIST keeps ${listed(settings.PAAS_PERSIST)}`;
  const image = release.build.containers?.images[APP_IMAGE];
  const volumes = image && !release.services ? unmountedVolumes(image, []) : [];
  if (volumes.length > 0) return `its image has the VOLUME ${listed(volumes)}`;
  const usesData =
    release.services?.some(({ name, getsConfig }) => getsConfig && release.cluster?.spread.includes(name)) ??
    true;
  if (!usesData || !existsSync(app.paths.launch)) return undefined;
  const find = ['find', '-H', app.paths.data, '-mindepth', '1', '!', '-type', 'd', '-printf', '%P', '-quit'];
  const { status, stdout } = await tryExec(asOwner(app, find), { cwd: '/' });
  if (stdout.length > 0) return `DATA_ROOT has files, such as ${JSON.stringify(stdout.toString())}`;
  return status === 0 ? undefined : 'DATA_ROOT has folders that cannot be read';
}

/** The release with the types that are to run on the cluster. Refuses an app that would lose sight of its files there. */
export async function admitToCluster(
  { app, report, isRestore }: Change,
  parsed: ParsedRelease,
): Promise<ParsedRelease> {
  // A backup must open on any server.
  if (isRestore && !app.host.cluster) {
    report.warn(
      'PAAS_CLUSTER is set, and this server has no cluster, so the app runs here. Its next release needs one, or PAAS_CLUSTER=false.',
    );
    return parsed;
  }
  requireCluster(app.host);
  const staying = reasonsToStay(
    parsed.release,
    readAppState(app).publicPorts?.map(({ type }) => type),
  );
  const spread = runningTypes(parsed.release).filter((type) => !staying.has(type));
  for (const [name, reason] of staying) report.info(`${name} ${reason}, so it stays on this server.`);
  if (spread.length === 0) return parsed;

  if (parsed.settings.PAAS_CPU_MAX && !canLimitCpu())
    report.warn("this server's kernel cannot limit CPU, so PAAS_CPU_MAX does nothing.");
  const next = parseRelease({ ...parsed.release, cluster: { spread, images: {} } });
  const files =
    isRestore || next.settings.PAAS_CLUSTER_WITHOUT_FILES ? undefined : await lastingFiles(app, next);
  if (files)
    throw new PaasError(
      `${app.name} cannot run on the cluster: ${files}, and other machines have none of this server's files`,
      `Keep them in a database or an object store. ${SETTING}`,
    );
  return next;
}

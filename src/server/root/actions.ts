import { isForCluster } from '../../host/spool/cluster.ts';
import type { Action } from '../../host/spool/request.ts';
import { APPS_GROUP } from '../../host/supervisor/systemd/names.ts';
import { containersAreOff } from '../../lib/errors.ts';
import { findGroup } from '../../lib/system/accounts.ts';
import { whyNoNamespaces } from '../../lib/system/namespaces.ts';
import { foreignSites } from '../../nginx/host/config.ts';
import { findIntruders } from '../../nginx/host/intruders.ts';
import { type App, appNamed } from '../../state/app.ts';
import { ensureLocalCertificate, removeUnusedCertificates } from './certificates.ts';
import { removeRepository } from './cluster/registry.ts';
import type { Controller } from './controller.ts';
import { followUsers, installPortRules, removePortRules } from './firewall/port-rules.ts';
import { assertTableLoaded } from './firewall/table.ts';
import { closedByUfw } from './firewall/ufw.ts';
import {
  addBuildFolder,
  dropBuildFolders,
  emptyCache,
  provisionEngine,
  provisionFolders,
  removeCronResults,
  removeFolders,
  sealFolders,
} from './folders.ts';
import { rotateNginxLogs } from './logs.ts';
import { takeOver } from './rename.ts';
import {
  changeCertificates,
  checkInstalledConfig,
  checkRouting,
  installRouting,
  isPublished,
  publish,
  rewriteConfig,
} from './routes.ts';
import { describeSshd } from './sshd.ts';
import { takeToolchain } from './toolchains.ts';

/** An action that describes something returns that. */
export async function carryOut(app: App, controller: Controller, action: Action): Promise<unknown> {
  if (isForCluster(action)) return (await import('./cluster/actions.ts')).carryOutOnCluster(app, action);
  switch (action.do) {
    case 'provision':
      if (await controller.addUser(app)) await followUsers(app);
      return provisionFolders(app, controller.owners(app));
    case 'take-over':
      return takeOver(app, appNamed(app.host, action.from), controller);
    case 'allow-containers':
      if (!app.host.containers) throw containersAreOff();
      await controller.addIdRange(app);
      return provisionEngine(app, controller.owners(app));
    case 'add-build':
      return addBuildFolder(app, action.build, controller.owners(app));
    case 'drop-builds':
      return dropBuildFolders(app, action.builds);
    case 'take-toolchain':
      return takeToolchain(app.host, action.name);
    case 'start':
      return controller.start(app, action.instances, action.unit);
    case 'stop':
      return controller.stop(app, action.instances);
    case 'kill':
      return controller.kill(app, action.instances);
    case 'schedule':
      return controller.schedule(app, action.jobs, action.unit);
    case 'check-routing':
      return void (await checkRouting(app, action.routing));
    case 'route':
      return installRouting(app, action.routing);
    case 'certificate':
      return changeCertificates(app.host, action);
    case 'renew-local':
      await ensureLocalCertificate(app.host, action.name, true);
      return publish(app.host);
    case 'check-nginx':
      return checkInstalledConfig(app.host);
    case 'rewrite-nginx':
      return rewriteConfig(app.host);
    case 'publish-nginx':
      return (await isPublished(app.host)) ? undefined : publish(app.host);
    case 'describe-sshd':
      return describeSshd();
    case 'describe-namespaces':
      return whyNoNamespaces(findGroup(APPS_GROUP)?.gid);
    case 'describe-sites':
      return foreignSites(app.host);
    case 'describe-intruders':
      return findIntruders([app.host.nginx.httpPort, app.host.nginx.httpsPort]);
    case 'describe-closed-ports':
      return closedByUfw([app.host.nginx.httpPort, app.host.nginx.httpsPort]);
    case 'guard-ports':
      return installPortRules(app, action.rules);
    case 'check-firewall':
      return assertTableLoaded();
    case 'rotate-logs':
      return rotateNginxLogs(app);
    case 'empty-cache':
      return emptyCache(app);
    case 'start-backups':
      return controller.startBackups(app.host);
    case 'remove':
      removeUnusedCertificates(app);
      sealFolders(app);
      await controller.remove(app);
      removeCronResults(app);
      await removePortRules(app);
      await removeRepository(app);
      return removeFolders(app, action.purge);
  }
}

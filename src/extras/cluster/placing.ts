import type { Change } from '../../deploy/change/change.ts';
import type { Settings } from '../../env/settings.ts';
import type { Task } from '../../host/spool/cluster.ts';
import { PaasError } from '../../lib/errors.ts';
import { waitUntil } from '../../lib/system/wait.ts';
import { listed } from '../../lib/text/format.ts';
import { clusterRegistryOf, requireCluster } from '../../state/cluster.ts';
import { typed } from '../../state/host.ts';
import { type Instance, isOnCluster, isWeb, namesOf } from '../../state/instances.ts';
import { areAll, crashesOf, describeSwarmServices, wantedTasks } from './run/tasks.ts';

const NOTICE_AFTER_MS = 5000;
const NO_NODE_MS = 20_000;

function refusal({ app }: Change, instance: Instance, { node, error }: Task): PaasError {
  const drain = `To go on without that node: ${typed(app.host, `nodes:drain ${node}`)}`;
  // That is all that Docker says after a pull has failed.
  if (/no such image/i.test(error))
    return new PaasError(
      `${node} cannot pull the image of ${instance.type} from ${clusterRegistryOf(requireCluster(app.host))}`,
      `It may not reach that port, or its disk may be full. As root there, see: journalctl -u docker\n${drain}`,
    );
  return new PaasError(`${node} cannot start ${instance.type}: ${error}`, drain);
}

/** Returns once each process has begun on its node. The time that a node takes to pull is not the app's time to boot. */
export async function waitUntilPlaced(
  change: Change,
  settings: Settings,
  instances: Instance[],
): Promise<void> {
  const { app, report, signal } = change;
  const placed = instances.filter(isOnCluster);
  if (placed.length === 0) return;
  const began = Date.now();
  let slow: string[] = [];
  let noticed = false;

  const haveBegun = async (): Promise<boolean> => {
    const services = (await describeSwarmServices(app)).filter(({ instance }) =>
      namesOf(placed).includes(instance.name),
    );
    for (const service of services) {
      const rejected = crashesOf(service).find(({ state }) => state === 'rejected');
      if (rejected) throw refusal(change, service.instance, rejected);
      const homeless = wantedTasks(service).find(({ node, error }) => !node && error);
      if (homeless && Date.now() - began > NO_NODE_MS)
        throw new PaasError(
          `no node takes ${service.instance.type}: ${homeless.error}`,
          `See: ${typed(app.host, 'nodes')}`,
        );
    }
    // The caller says what a crash means.
    if (services.some((service) => crashesOf(service).length > 0)) return true;
    slow = [
      ...new Set(
        services
          .flatMap(wantedTasks)
          .flatMap(({ state, node }) => (state === 'preparing' ? (node ?? []) : [])),
      ),
    ];
    if (!noticed && slow.length > 0 && Date.now() - began > NOTICE_AFTER_MS) {
      noticed = true;
      report.info(`Waiting for ${listed(slow)} to pull the image`);
    }
    // A web process is in `starting` until its check passes, which the deploy waits for.
    return (
      services.length === placed.length &&
      services.every((service) =>
        areAll(service, 'running', ...(isWeb(service.instance) ? ['starting'] : [])),
      )
    );
  };
  if (!(await waitUntil(haveBegun, { timeoutMs: settings.PAAS_BUILD_TIMEOUT * 1000, signal, pauseMs: 30 })))
    throw new PaasError(
      `${slow.length > 0 ? `${listed(slow)} did not pull the image` : 'the processes did not start'} within ${settings.PAAS_BUILD_TIMEOUT} s`,
      'If that needs longer, raise PAAS_BUILD_TIMEOUT.',
    );
}

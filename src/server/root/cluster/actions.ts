import type { ClusterAction } from '../../../host/spool/cluster.ts';
import { PaasError } from '../../../lib/errors.ts';
import type { App } from '../../../state/app.ts';
import { requireCluster } from '../../../state/cluster.ts';
import { collectLogs } from './logs.ts';
import { arePortsClosed, describeNodes, setNode } from './nodes.ts';
import { collectGarbage } from './registry.ts';
import { describeRelays, removeRelaysAndNetwork, setRelays } from './relays.ts';
import {
  describeSwarmServices,
  removeSwarmServices,
  removeUnusedSecrets,
  startSwarmService,
  stopSwarmServices,
} from './swarm-services.ts';

export async function carryOutOnCluster(app: App, action: ClusterAction): Promise<unknown> {
  requireCluster(app.host);
  switch (action.do) {
    case 'start-service':
      return startSwarmService(app, action.network, action.service);
    case 'stop-services':
      return stopSwarmServices(app, action.instances);
    case 'remove-services':
      return removeSwarmServices(app, action.instances);
    case 'describe-services':
      return describeSwarmServices(app);
    case 'collect-logs':
      return collectLogs(app, action);
    case 'set-relays':
      return setRelays(app, action.network, action.relays);
    case 'clear-cluster':
      await removeUnusedSecrets(app);
      return removeRelaysAndNetwork(app);
    case 'describe-relays':
      return describeRelays(app);
    case 'describe-nodes':
      return describeNodes();
    case 'set-node':
      return setNode(action.node, action.to);
    case 'check-cluster-firewall':
      if (await arePortsClosed()) return;
      throw new PaasError(
        "the cluster's nftables table is not loaded, so its traffic is open to the network",
      );
    case 'collect-garbage':
      return collectGarbage(app.host);
  }
}

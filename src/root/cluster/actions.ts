import { PaasError } from '../../errors.ts';
import type { ClusterAction } from '../../spool/cluster.ts';
import type { App } from '../../state/app.ts';
import { requireCluster } from '../../state/cluster.ts';
import { setDoors, describeDoors } from './doors.ts';
import { collectLogs } from './logs.ts';
import { describeNodes, setNode, arePortsClosed } from './nodes.ts';
import { collectGarbage } from './registry.ts';
import {
  startServices,
  stopServices,
  removeServices,
  describeServices,
  removeUnusedSecrets,
} from './services.ts';

export async function carryOutOnCluster(app: App, action: ClusterAction): Promise<unknown> {
  requireCluster(app.host);
  switch (action.do) {
    case 'start-services':
      return startServices(app, action.services);
    case 'stop-services':
      return stopServices(app, action.instances);
    case 'remove-services':
      return removeServices(app, action.instances);
    case 'describe-services':
      return describeServices(app);
    case 'collect-logs':
      return collectLogs(app, action);
    case 'set-doors':
      if (action.doors.length === 0) await removeUnusedSecrets(app);
      return setDoors(app, action.doors);
    case 'describe-doors':
      return describeDoors(app);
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

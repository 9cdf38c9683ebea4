import type { Attempt } from '../../../deploy/change/attempt.ts';
import { PaasError } from '../../../lib/errors.ts';
import { canListen } from '../../../lib/system/sockets.ts';
import type { Image } from '../../../state/containers.ts';
import { assignPorts } from '../../../state/ports.ts';
import { pushImage } from '../../containers/podman/store.ts';
import { Repository } from './registry-client.ts';
import { withGateway } from './registry-gateway.ts';

/** Puts one of the app's images into the cluster's registry, unless it is there. Returns its digest. */
export async function sendImage(attempt: Attempt, { id }: Image): Promise<string> {
  const { app } = attempt;
  const repository = new Repository(app);
  const tag = `image-${id}`;
  const present = await repository.find(tag);
  if (present) return present;
  // The same each time: podman remembers by the address which layers a registry has.
  let port = (await assignPorts(app, ['registry'])).registry ?? 0;
  if (!(await canListen('127.0.0.1', port)))
    port = (await assignPorts(app, ['registry'], ['registry'])).registry ?? 0;
  await withGateway(app, port, (login) =>
    pushImage(attempt, id, `127.0.0.1:${port}/${app.name}:${tag}`, login),
  );
  const sent = await repository.find(tag);
  if (!sent) throw new PaasError("the cluster's registry does not have the image that was sent to it");
  return sent;
}

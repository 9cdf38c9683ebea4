import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { pipeline } from 'node:stream';
import type { App } from '../../../state/app.ts';
import { openRequest, registryAccess } from './registry-client.ts';

/**
 * Lets podman, which runs as the app's user, push without the registry's password: for as long as `work` takes,
 * the port leads to that app's images alone. `work` gets the login, as an auth file has it.
 */
export async function withGateway<T>(
  app: App,
  port: number,
  work: (login: string) => Promise<T>,
): Promise<T> {
  const access = registryAccess(app.host);
  const login = Buffer.from(`paas:${randomBytes(24).toString('hex')}`).toString('base64');
  const allowed = new RegExp(`^/v2/(${app.name}/(blobs/(uploads/[\\w-]*|sha256:\\w+)|manifests/[\\w:-]+))?$`);
  const server = createServer({ requestTimeout: 0 }, (request, response) => {
    const { pathname, searchParams } = new URL(request.url ?? '', 'http://gateway');
    const { authorization, ...headers } = request.headers;
    if (authorization !== `Basic ${login}`)
      return void response.writeHead(401, { 'WWW-Authenticate': 'Basic realm="paas"' }).end();
    if (!allowed.test(pathname) || request.method === 'DELETE') return void response.writeHead(403).end();
    // With these, an upload takes a layer from another repository.
    for (const name of ['mount', 'from']) searchParams.delete(name);
    const passed = openRequest(access, request.method ?? 'GET', `${pathname}?${searchParams}`, headers);
    passed.on('response', (answer) =>
      pipeline(answer, response.writeHead(answer.statusCode ?? 502, answer.headers), () => {}),
    );
    pipeline(request, passed, () => {}).on('error', () => response.destroy());
  });
  await once(server.listen(port, '127.0.0.1'), 'listening');
  try {
    return await work(login);
  } finally {
    server.close().closeAllConnections();
  }
}

import { createServer, type IncomingMessage, type Server, type ServerResponse } from 'node:http';
import { createServer as createListener } from 'node:net';
import { isMarkedAwake, readLastSleep } from '../../deploy/rollout/asleep.ts';
import { explain } from '../../lib/errors.ts';
import { sleep } from '../../lib/system/wait.ts';
import { UPSTREAM_HEADER, WAKE_PATH, WAKER_UPSTREAM } from '../../nginx/render/sleep.ts';
import { DEFAULT_NAME, upstreamName } from '../../nginx/routing.ts';
import { type App, appExists, appNamed } from '../../state/app.ts';
import type { Host } from '../../state/host.ts';
import { wake } from './wake.ts';

const FIRST_SOCKET_FD = 3;
/** The kernel cuts this down to its own limit. */
export const WAKER_BACKLOG = 65535;
const LINGER_MS = 2000;
/** For an app that did not wake the last time: the pause between tries, and how long a request waits for one. */
const RETRY_MS = 2000;
const DOUBTFUL_WAIT_MS = 3000;

/** Tells nginx where the request for a sleeping app is to go, once it can. */
export function createWaker(host: Host): Server {
  const waking = new Map<string, Promise<string>>();

  function wakeOnce(app: App): Promise<string> {
    const attempt =
      waking.get(app.name) ??
      wake(app)
        .then((slot) => upstreamName(app, slot))
        .finally(() => waking.delete(app.name))
        .catch((error: unknown) => (console.error(`${app.name}: ${explain(error).message}`), WAKER_UPSTREAM));
    waking.set(app.name, attempt);
    return attempt;
  }

  async function upstreamFor(name: string): Promise<string> {
    const app = appNamed(host, name);
    if (!appExists(app)) return WAKER_UPSTREAM;
    const failure = isMarkedAwake(app) ? undefined : readLastSleep(app)?.failure;
    if (!failure) return wakeOnce(app);
    if (Date.now() - failure.at < RETRY_MS) return WAKER_UPSTREAM;
    return Promise.race([wakeOnce(app), sleep(DOUBTFUL_WAIT_MS, WAKER_UPSTREAM, { ref: false })]);
  }

  return createServer(
    { requestTimeout: 0, maxHeaderSize: 1024 * 1024, insecureHTTPParser: true },
    (request, response) => {
      const { url = '', headers } = request;
      if (headers.host !== DEFAULT_NAME || !url.startsWith(WAKE_PATH)) return refuse(request, response);
      void upstreamFor(url.slice(WAKE_PATH.length))
        .catch(() => WAKER_UPSTREAM)
        .then((upstream) => response.writeHead(204, { [UPSTREAM_HEADER]: upstream }).end());
    },
  );
}

/** A visitor's own request. Answered before its body has been read, nginx might report a broken pipe instead. */
function refuse(request: IncomingMessage, response: ServerResponse): void {
  const headers = {
    'Content-Type': 'text/plain',
    'Cache-Control': 'no-store',
    'Retry-After': '10',
    Connection: 'close',
  };
  request.resume().on('end', () => response.writeHead(503, headers).end('This app could not be started.\n'));
}

/** For the socket unit, which goes on listening once this process has ended. */
export function wakeUntilIdle(host: Host): void {
  const lingering = setTimeout(() => {}, LINGER_MS);
  const waker = createWaker(host).on('request', () => lingering.refresh());
  // Never closed: while other work kept this process, systemd would start no other, and nobody would accept.
  for (let index = 0; index < Number(process.env.LISTEN_FDS); index++) {
    createListener((connection) => waker.emit('connection', connection))
      // Beside fd, Node ignores a backlog, and would cut the socket's down to 511.
      .listen({ fd: FIRST_SOCKET_FD + index }, WAKER_BACKLOG)
      .unref();
  }
}

import { createServer, type IncomingMessage, type Server } from 'node:http';
import { createServer as createListener } from 'node:net';
import { explain } from '../../lib/errors.ts';
import type { HostPaths } from '../../state/paths.ts';
import { findWebhook, MAX_CALL_BYTES } from '../../state/webhooks.ts';
import { readCall, type Reading } from './calls.ts';
import { enqueueCall, hasRoom } from './queue.ts';
import { isAuthentic } from './signature.ts';

const SOCKET_FD = 3;
const LINGER_MS = 3000;

type Answer = [status: number, text: string];

/** It can read the secrets and write to the queue, and needs nothing else. */
export function createReceiver(paths: HostPaths): Server {
  // One body is in memory at a time. nginx has read each already, so none holds up the next.
  let turn: Promise<unknown> = Promise.resolve();
  return createServer((request, response) => {
    turn = turn
      .then(() => answer(paths, request))
      .catch(
        (error: unknown): Answer => (
          console.error(explain(error).message),
          [500, 'the call could not be stored']
        ),
      )
      .then(([status, text]) =>
        response.writeHead(status, { 'Content-Type': 'text/plain' }).end(`${text}\n`),
      );
  });
}

async function answer(paths: HostPaths, request: IncomingMessage): Promise<Answer> {
  const webhook = findWebhook(paths, /^\/(\w*)/.exec(request.url ?? '')?.[1] ?? '');
  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of request as AsyncIterable<Buffer>)
    if ((size += chunk.length) <= MAX_CALL_BYTES && webhook) chunks.push(chunk);
  if (!webhook) return [404, 'there is no such webhook'];
  if (size > MAX_CALL_BYTES) return [413, 'the body is too large'];
  const body = Buffer.concat(chunks);
  if (!isAuthentic(webhook.secret, request.headers, body)) return [401, 'the signature is missing or wrong'];
  if (request.method !== 'POST') return [405, 'a call is a POST'];
  let call: Reading;
  try {
    call = readCall(request.headers, body, webhook.previews);
  } catch (error) {
    return [400, explain(error).message];
  }
  if (typeof call === 'string') return [200, `nothing to do: ${call}`];
  if (!hasRoom(paths, webhook.id)) return [503, 'too many calls are waiting'];
  enqueueCall(paths, webhook.id, call);
  return [202, 'queued'];
}

/** For the socket unit, which goes on listening once this process has ended. */
export function receiveUntilIdle(paths: HostPaths): void {
  const lingering = setTimeout(() => {}, LINGER_MS);
  const receiver = createReceiver(paths).on('request', () => lingering.refresh());
  createListener((connection) => receiver.emit('connection', connection))
    .listen({ fd: SOCKET_FD })
    .unref();
}

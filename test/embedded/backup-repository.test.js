import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { createServer as createProxy } from 'node:http';
import { createServer } from 'node:https';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { expect, onTestFinished, test } from 'vitest';
import { selfSigned } from '../support/pebble.js';
import { scratch } from '../support/shell.js';
import { newServer } from '../support/suite.js';

/** Plays an empty bucket of Google Cloud Storage behind a proxy, and returns the variables that lead there. */
async function startBucket(uploads) {
  const { key, certificate } = await selfSigned('DNS:storage.googleapis.com,DNS:www.googleapis.com');
  const bucket = createServer(
    { key: readFileSync(key), cert: readFileSync(certificate) },
    async (request, response) => {
      const answer = (status, body) =>
        response.writeHead(status, { 'Content-Type': 'application/json' }).end(JSON.stringify(body));
      if (request.method === 'POST') {
        uploads.push(/"name":"([^"]+)"/.exec(await text(request))[1]);
        return answer(200, { name: uploads.at(-1) });
      }
      const isBucket = /\/b\/bucket(\/o)?\?/.test(request.url);
      return isBucket ? answer(200, {}) : answer(404, { error: { code: 404 } });
    },
  );
  const proxy = createProxy().on('connect', (_, socket) => {
    socket.write('HTTP/1.1 200 OK\r\n\r\n');
    bucket.emit('connection', socket);
  });
  onTestFinished(() => proxy.close());
  await once(proxy.listen(0, '127.0.0.1'), 'listening');
  return `GOOGLE_ACCESS_TOKEN=token\nHTTPS_PROXY=http://127.0.0.1:${proxy.address().port}\nSSL_CERT_FILE=${certificate}\n`;
}

test('a repository is made on Google Cloud Storage, whose words for a missing one differ', async () => {
  const [uploads, folder, server] = [[], scratch('bucket'), newServer()];
  writeFileSync(join(folder, 'password'), 'secret');
  writeFileSync(join(folder, 'env'), await startBucket(uploads));
  onTestFinished(() => server.stop());
  await server.start({
    flags: [
      ...['--backup-repository', 'gs:bucket:/paas'],
      ...['--backup-password-file', join(folder, 'password'), '--backup-env-file', join(folder, 'env')],
    ],
  });
  expect(uploads).toContain('paas/config');
});

import { createHmac } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { must, PROJECT, run, scratch, succeeded } from './shell.js';

const hmac = (secret, body) => createHmac('sha256', secret).update(body).digest('hex');

/** The headers that each forge documents. */
export const HEADERS = {
  github: (event, secret, body) => ({
    'X-GitHub-Event': event,
    'X-Hub-Signature-256': `sha256=${hmac(secret, body)}`,
  }),
  gitea: (event, secret, body) => ({ 'X-Gitea-Event': event, 'X-Gitea-Signature': hmac(secret, body) }),
  forgejo: (event, secret, body) => ({ 'X-Forgejo-Event': event, 'X-Forgejo-Signature': hmac(secret, body) }),
  gitlab: (event, secret) => ({
    'X-Gitlab-Event': { push: 'Push Hook', pull_request: 'Merge Request Hook' }[event],
    'X-Gitlab-Token': secret,
  }),
};

/** Returns the status. `payload` may be the body itself. */
export async function callWebhook(server, { url, secret }, forge, event, payload, args = []) {
  const body = typeof payload === 'string' ? payload : JSON.stringify(payload);
  const file = join(scratch('call'), 'body');
  writeFileSync(file, body);
  const headers = Object.entries(HEADERS[forge](event, secret, body)).flatMap((header) => [
    '-H',
    header.join(': '),
  ]);
  const { hostname, pathname } = new URL(url);
  return (await server.get(hostname, pathname, [...headers, '--data-binary', `@${file}`, ...args])).status;
}

/** A forge's repos on the server's loopback: see fixtures/forge.cjs. */
export async function startForge(server, folder = scratch('forge')) {
  const port = (server.ports.spare ?? 14_000) + 7;
  const running = run(
    server.onNetwork(['node', join(PROJECT, 'test/fixtures/forge.cjs'), String(port), folder]),
  );
  await running.printed('listening');
  return {
    folder,
    stop: () => running.child.kill(),
    /** A checkout whose `publish` pushes to a new repo of the forge. */
    async repo(name, files, branch = 'main', initFlags = []) {
      const [repo, bare] = [await server.repo(name, files, {}, initFlags), join(folder, `${name}.git`)];
      await must(['git', 'init', '-q', '--bare', '-b', branch, ...initFlags, bare]);
      const publish = (ref = `refs/heads/${branch}`) =>
        succeeded(repo.git(['push', '-qf', bare, `HEAD:${ref}`]));
      await publish();
      return Object.assign(repo, { bare, publish, url: `http://127.0.0.1:${port}/${name}.git` });
    },
  };
}

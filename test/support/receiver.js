import { join } from 'node:path';
import { must, PROJECT, run } from './shell.js';

/** A chat service on the server's loopback: see fixtures/receiver.cjs. */
export async function startReceiver(server) {
  const port = (server.ports.spare ?? 14_000) + 6;
  const running = run(server.onNetwork(['node', join(PROJECT, 'test/fixtures/receiver.cjs'), String(port)]));
  let printed = '';
  running.child.stdout.on('data', (chunk) => (printed += chunk));
  await running.printed('listening');
  const url = `http://127.0.0.1:${port}`;
  const posts = (path) =>
    (printed.match(/.*\n/g) ?? []).map((line) => JSON.parse(line)).filter((post) => post.path === path);
  return {
    url,
    posts,
    texts: (path, event) => posts(path).flatMap(({ body }) => (body.event === event ? body.text : [])),
    be: (mood) => must(server.onNetwork(['curl', '-fsS', '--noproxy', '*', `${url}/${mood}`])),
    stop: () => running.child.kill(),
  };
}

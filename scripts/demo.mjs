// Starts an embedded server in a temporary folder and uses it as a user would.
import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { cpSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { tmpdir, userInfo } from 'node:os';
import { join } from 'node:path';

const project = join(import.meta.dirname, '..');
const folder = mkdtempSync(join(tmpdir(), 'paas-demo-'));
const [app, key, sshConfig] = ['hello', 'key', 'ssh_config'].map((name) => join(folder, name));

async function freePorts(count) {
  const servers = Array.from({ length: count }, () => createServer().listen(0, '127.0.0.1'));
  await Promise.all(servers.map((server) => once(server, 'listening')));
  const ports = servers.map((server) => server.address().port);
  await Promise.all(servers.map((server) => once(server.close(), 'close')));
  return ports;
}

function run([command, ...args], stdout = 'inherit') {
  const { status } = spawnSync(command, args, { cwd: app, stdio: ['ignore', stdout, 'inherit'] });
  if (status !== 0) throw new Error(`${command} failed`);
}

function show(...argv) {
  console.log(`\n$ ${argv.join(' ')}`);
  const extra = { ssh: ['-F', sshConfig], curl: ['-fsS', '--noproxy', '*'] }[argv[0]] ?? [];
  run([argv[0], ...extra, ...argv.slice(1)]);
}

function prepareClient(sshPort) {
  cpSync(join(project, 'examples/node'), app, { recursive: true });
  run(['ssh-keygen', '-q', '-t', 'ed25519', '-N', '', '-C', 'demo', '-f', key]);
  const options = [
    'HostName 127.0.0.1',
    `Port ${sshPort}`,
    `User ${userInfo().username}`,
    `IdentityFile "${key}"`,
    'IdentitiesOnly yes',
    `UserKnownHostsFile "${folder}/server/sshd/known_hosts"`,
  ];
  writeFileSync(sshConfig, `Host paas\n  ${options.join('\n  ')}\n`);
  run(['git', 'init', '-q', '-b', 'main']);
  const settings = {
    'user.name': 'demo',
    'user.email': 'demo@example.com',
    'commit.gpgSign': 'false',
    'core.sshCommand': `ssh -F "${sshConfig}"`,
  };
  for (const setting of Object.entries(settings)) run(['git', 'config', ...setting]);
  run(['git', 'remote', 'add', 'paas', 'paas:hello']);
  run(['git', 'add', '.']);
  run(['git', 'commit', '-q', '-m', 'Say hello']);
}

const [sshPort, httpPort, httpsPort] = await freePorts(3);
const url = `http://hello.localhost:${httpPort}`;
prepareClient(sshPort);
const ports = ['--ssh-port', sshPort, '--http-port', httpPort, '--https-port', httpsPort].map(String);
const server = spawn(
  process.execPath,
  [
    join(project, 'dist/paas.cjs'),
    'serve',
    '--root',
    join(folder, 'server'),
    '--key',
    `${key}.pub`,
    ...ports,
  ],
  { stdio: ['ignore', 'pipe', 'inherit'] },
);
const stopped = once(server, 'exit');
for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, () => server.kill());

try {
  await Promise.race([
    once(server.stdout, 'data'),
    stopped.then(() => Promise.reject(new Error('no server'))),
  ]);
  show('git', 'push', 'paas', 'main');
  show('curl', url);
  show('ssh', 'paas', 'config:set', 'hello', 'GREETING=Bonjour');
  show('curl', url);
  show('ssh', 'paas', 'ps:scale', 'hello', 'web=2', 'worker=3');
  show('ssh', 'paas', 'ps', 'hello');
  show('curl', url, url);
  if (process.stdin.isTTY && process.stdout.isTTY) {
    console.log(`
The server stays up until Ctrl-C. Open ${url}, or try this in another terminal:

  cd ${app}
  ssh -F ../ssh_config paas logs hello
  ssh -F ../ssh_config paas help
  $EDITOR server.js && git commit -am 'Change it' && git push paas main`);
    await stopped;
  }
} catch (error) {
  console.error(`The demo stopped: ${error.message}`);
  process.exitCode = 1;
} finally {
  server.kill();
  await stopped;
  rmSync(folder, { recursive: true, force: true, maxRetries: 10 });
}

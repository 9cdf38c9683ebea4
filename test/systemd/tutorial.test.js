import { cpSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, expect, test } from 'vitest';
import { Machine } from '../support/machine.js';
import { exampleCache } from '../support/packages.js';
import { Pebble } from '../support/pebble.js';
import { SystemdServer } from '../support/servers.js';
import { must, PROJECT, run, scratch, succeeded } from '../support/shell.js';

const NAMES = 'apps.example.com visits.apps.example.com www.example.com';
const page = readFileSync(join(PROJECT, 'docs/tutorial.md'), 'utf8');
const steps = Array.from(
  page.matchAll(/^```sh\n# On your laptop\n([^]*?)^```\n(?:\n```text\n([^]*?)^```)?/gm),
  ([, commands, shown = '']) => ({ commands, shown }),
);

const server = new SystemdServer();
const home = scratch('laptop');
let pebble;
afterAll(async () => {
  await pebble?.stop();
  await server.stop();
});

/** What the page asks for at its start: root's login, the names, and a clone. */
async function prepare() {
  await server.prepareClient();
  server.machine = await Machine.create();
  await server.letLogIn('root');
  writeFileSync(join(home, 'hosts'), `127.0.0.1 localhost ${NAMES}\n`);
  writeFileSync(
    join(home, 'ssh_config'),
    `IdentityFile ${server.key}\nStrictHostKeyChecking no\nUserKnownHostsFile /dev/null\nLogLevel ERROR\n`,
  );
  const clone = join(home, 'paas');
  for (const file of (await must(['git', 'ls-files', '-z'], { cwd: PROJECT })).split('\0').filter(Boolean))
    cpSync(join(PROJECT, file), join(clone, file));
  symlinkSync(join(PROJECT, 'node_modules'), join(clone, 'node_modules'));
  writeFileSync(join(home, 'folder'), clone);
  pebble = await Pebble.start(server);
  await pebble.open(90 * 86_400);
}

/** The host has no network, so Pebble plays Let's Encrypt, and a cache plays npm's registry. */
async function playOutsideServices() {
  await server.sh('cat >/root/acme-root.pem', { input: readFileSync(pebble.https.certificate) });
  await server.sh(`paas setup --acme-directory ${pebble.directory} --acme-root /root/acme-root.pem`);
  cpSync(exampleCache('postgres'), join(server.machine.disk, 'srv/npm/_cacache'), { recursive: true });
  await server.sh('chmod -R a+rwX /srv/npm && npm config set --global cache=/srv/npm offline=true');
  await server.sh('chmod a+r "$(npm config get globalconfig)"');
}

/** In the folder where the last commands ended, and with the laptop's own /etc/hosts and ssh settings. */
function onLaptop(commands) {
  const script = `set -e; exec 2>&1
    mount --bind ~/hosts /etc/hosts; mount --bind ~/ssh_config /etc/ssh/ssh_config; cd "$(cat ~/folder)"
    ${commands}
    pwd >~/folder`;
  const env = {
    HOME: home,
    PATH: `${home}/bin:${process.env.PATH}`,
    GIT_CONFIG_GLOBAL: join(server.folder, 'gitconfig'),
    CURL_CA_BUNDLE: pebble.rootFile,
    npm_config_prefix: home,
    npm_config_offline: 'true',
  };
  return run(server.onNetwork(['unshare', '--mount', 'bash', '--norc', '-c', script]), { env });
}

/** The page shows some of the lines, in order. Columns may be wider, and … stands for anything. */
function linesInOrder(shown) {
  const pattern = (line) =>
    line
      .replace(/[.*+?^${}()|[\]\\]/g, '\\$&')
      .replace(/ *… */g, '.*')
      .replace(/ +/g, ' +');
  return new RegExp(
    shown
      .trimEnd()
      .split('\n')
      .map((line) => `^${pattern(line)}`)
      .join('[^]*'),
    'm',
  );
}

test("the tutorial's commands work as they are written, and print what it shows", async () => {
  expect(steps).toHaveLength(page.match(/^```sh/gm).length);
  expect(steps.filter(({ shown }) => shown)).toHaveLength(page.match(/^```text/gm).length);
  await prepare();
  for (const { commands, shown } of steps) {
    const { stdout } = await succeeded(onLaptop(commands));
    expect(stdout, commands).toMatch(linesInOrder(shown));
    if (commands.includes('paas setup')) await playOutsideServices();
  }
}, 900_000);

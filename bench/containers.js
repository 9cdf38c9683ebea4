import { smallApp } from './apps.js';
import { interleave, reportRatio, reportValue } from './measure.js';

// Prints the milliseconds from the start of a build until its container answers.
const BUILD_AND_RUN = `
const { execSync, spawn } = require('child_process');
const podman = 'podman --storage-driver overlay --root /mnt/plain/plain --cgroup-manager cgroupfs --events-backend none --runtime crun';
require('fs').writeFileSync('version', String(Date.now()));
const began = performance.now();
execSync(podman + ' build --quiet --layers --tag app .');
spawn('sh', ['-c', podman + ' run --rm --name app --cgroups disabled --env PORT=9999 --publish 127.0.0.1:9999:9999 app']);
const ask = () => require('http').get('http://127.0.0.1:9999/', { agent: false }, () => {
  console.log(performance.now() - began);
  execSync(podman + ' rm --force --time 0 app');
  process.exit();
}).on('error', () => setTimeout(ask, 3));
ask();`;

export async function containers(host) {
  await host.addRegistries();
  await host.setUp('--containers');
  await host.deploy('folder', smallApp());
  await host.quiet();
  const resident = await host.sh(
    'pgrep -cf "podma[n]|conmo[n]|catatoni[t]|slir[p]|aardvar[k]|/opt/paa[s]/"; true',
  );
  reportValue(
    'Processes of paas or podman after `setup --containers`, with no container app',
    Number(resident),
    '',
    0,
  );

  const code = smallApp()['server.js'].replace("'127.0.0.1'", "'0.0.0.0'");
  const Dockerfile = 'FROM node\nWORKDIR /app\nCOPY . .\nCMD ["node", "server.js"]\n';
  const samplers = await host.pushSamplers(
    'image',
    await host.repo('image', { Dockerfile, version: '0', 'server.js': code }),
  );
  const asPlain = 'runuser -u plain -- env HOME=/home/plain XDG_RUNTIME_DIR=/run/plain';
  await host.sh(`usermod --add-subuids 200000-265535 --add-subgids 200000-265535 plain && install -d -o plain /mnt/plain/plain /run/plain &&
    cd /home/plain && ${asPlain} git clone -q -b main image work`);
  const buildAndRun = async () =>
    Number(await host.sh(`cd /home/plain/work && ${asPlain} node`, { input: BUILD_AND_RUN }));
  const { push, bare, floor } = await interleave(
    { ...samplers, floor: buildAndRun },
    { before: () => host.quiet() },
  );
  reportRatio('Code-only push of a Dockerfile', push, bare + floor, { atMost: 1.5 });
}

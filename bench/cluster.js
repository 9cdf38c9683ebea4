import { must, sleep, until } from '../test/support/shell.js';
import { smallApp } from './apps.js';
import { interleave, reportRatio } from './measure.js';

const REQUESTS_PER_PROCESS = 100;

// Prints the milliseconds from the start of a command until a new service answers on any node.
const UNTIL_IT_ANSWERS = `
const began = performance.now();
require('child_process').exec(process.env.COMMAND, (error) => { if (error) throw error; });
const ask = (node) => require('http').get('http://192.0.2.' + node + ':9999/', { agent: false }, () => {
  console.log(performance.now() - began);
  process.exit();
}).on('error', () => setTimeout(ask, 10, node));
[1, 2, 3].forEach(ask);`;

// Answers one request after another, at a fixed pace.
const PACED = `
let free = 0;
require('http').createServer((request, response) => {
  free = Math.max(free, performance.now()) + ${1000 / REQUESTS_PER_PROCESS};
  setTimeout(() => response.end('paced'), free - performance.now());
}).listen(process.env.PORT);`;

async function pushes(host) {
  const code = smallApp()['server.js'].replace("'127.0.0.1'", "'0.0.0.0'");
  const ENV = 'PAAS_CLUSTER=true\n';
  const Dockerfile = 'FROM node\nWORKDIR /app\nCOPY . .\nCMD ["node", "server.js"]\n';
  const folder = await host.pushSamplers(
    'folder',
    await host.repo('folder', { ...smallApp(), 'server.js': code, ENV }),
  );
  const image = await host.pushSamplers(
    'image',
    await host.repo('image', { Dockerfile, version: '0', 'server.js': code, ENV }),
  );
  // Every node gets the layers that do not change.
  for (const app of ['folder', 'image'])
    for (const count of [3, 1]) await host.paas(`ps:scale ${app} web=${count}`);

  const name = `${host.address}:5443/plain`;
  await host.sh(`cd /home/plain && runuser -u plain -- git clone -q -b main image work && cd work &&
    sed -i 's,^FROM node,FROM 127.0.0.1:5000/library/node,' Dockerfile && docker build -q -t ${name} . &&
    node -p 'require("${host.root}/registry/login.json").password' | docker login -u paas --password-stdin ${host.address}:5443 && docker push -q ${name}`);
  const create = `docker service create -dq --name plain --with-registry-auth --init --endpoint-mode dnsrr -e PORT=9999 -p mode=host,published=9999,target=9999 ${name}`;
  const isGone = async () =>
    (
      await Promise.all([host, ...host.nodes].map((node) => node.sh('docker ps -aq --filter name=plain')))
    ).join('') === '';
  const untilItAnswers = async (command) => {
    const time = Number(
      await host.sh(`cd /home/plain/work && COMMAND='${command}' node`, { input: UNTIL_IT_ANSWERS }),
    );
    await host.sh('docker service rm plain');
    await until(isGone);
    return time;
  };
  await host.sh(`${create.replace('-dq', '-q --mode global')} && docker service rm plain`);
  await until(isGone);
  const change = `date +%N >version && docker build -q -t ${name} . && docker push -q ${name}`;
  const times = await interleave(
    {
      folder: folder.push,
      image: image.push,
      bare: image.bare,
      withBuild: () => untilItAnswers(`${change} && ${create}`),
      create: () => host.sh(`cd /home/plain/work && ${change}`).then(() => untilItAnswers(create)),
    },
    { before: () => host.quiet() },
  );
  reportRatio('Code-only push to the cluster, small Node app', times.folder, times.bare + times.create, {
    atMost: 1.5,
  });
  reportRatio('The same with a Dockerfile', times.image, times.bare + times.create, { atMost: 1.5 });
  reportRatio(
    'The same, with `docker build` and `docker push` in the baseline',
    times.image,
    times.bare + times.withBuild,
    { atMost: 1.5 },
  );
}

async function rateOf(host, app) {
  const output = await must(
    host.onNetwork([
      'wrk',
      '-t1',
      '-c64',
      '-d5s',
      '--timeout',
      '10s',
      '-H',
      `Host: ${app}.apps.test`,
      'http://127.0.0.1/',
    ]),
  );
  if (/Non-2xx|Socket errors/.test(output)) throw new Error(output);
  await sleep(1000);
  return Number(/Requests\/sec:\s+(\S+)/.exec(output)[1]);
}

async function rates(host) {
  const deploy = (app, count) =>
    host.deploy(app, {
      Procfile: 'web: node server.js\n',
      'server.js': PACED,
      ENV: `PAAS_CLUSTER=true\nPAAS_SCALE=web=${count}\n`,
    });
  await deploy('one', 1);
  await deploy('three', 3);
  const nodes = new Set((await host.json('ps three')).map(({ node }) => node));
  if (nodes.size !== 3) throw new Error('the processes are not on three nodes');
  await host.deploy('here', smallApp());
  const samplers = ['one', 'three', 'folder', 'here'].map((app) => [app, () => rateOf(host, app)]);
  const { one, three, folder, here } = await interleave(Object.fromEntries(samplers), { rounds: 3 });
  reportRatio(
    `Requests a second on three nodes against one, at ${REQUESTS_PER_PROCESS} a process`,
    three,
    one,
    { atLeast: 2.7, unit: '' },
  );
  reportRatio('Requests a second of a small Node app on the cluster, against on the server', folder, here, {
    unit: '',
  });
}

export async function cluster(host) {
  await pushes(host);
  await rates(host);
}

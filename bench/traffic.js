import { startLoad } from '../test/support/load.js';
import { must, succeeded } from '../test/support/shell.js';
import { smallApp } from './apps.js';
import { interleave, reportRatio, reportValue } from './measure.js';

const FORWARDED = Object.entries({
  Host: '$host',
  'X-Forwarded-For': '$remote_addr',
  'X-Forwarded-Host': '$host',
  'X-Forwarded-Port': '$server_port',
  'X-Forwarded-Proto': '$scheme',
  'X-Real-IP': '$remote_addr',
  'X-Request-Start': '$msec',
}).map(([name, value]) => `proxy_set_header ${name} ${value};`);

const proxy = (name, port, headers) => `upstream ${name} { server 127.0.0.1:${port}; keepalive 64; }
server {
  listen 80;
  server_name ${name}.apps.test;
  location / { proxy_pass http://${name}; proxy_http_version 1.1; proxy_set_header Connection ""; ${headers.join(' ')} }
}
`;

export async function throughput(host) {
  await host.deploy('served', smallApp());
  await host.deploy('dozy', smallApp({ ENV: 'PAAS_IDLE=1h\n' }));
  const [{ port }] = await host.json('ps served');
  await host.sh('cat >/etc/nginx/conf.d/by-hand.conf && systemctl restart nginx', {
    input: proxy('bare', port, []) + proxy('forwarding', port, FORWARDED),
  });
  const rate = (name) => async () => {
    const output = await must(
      host.onNetwork(['wrk', '-t1', '-c32', '-d3s', '-H', `Host: ${name}.apps.test`, 'http://127.0.0.1/']),
    );
    if (/Non-2xx|Socket errors/.test(output)) throw new Error(output);
    return Number(/Requests\/sec:\s+(\S+)/.exec(output)[1]);
  };
  const { served, forwarding, bare, dozy } = await interleave(
    Object.fromEntries(['served', 'forwarding', 'bare', 'dozy'].map((name) => [name, rate(name)])),
  );
  reportRatio('Requests a second', served, forwarding, { atLeast: 0.92, unit: '' });
  reportRatio('The same, against a proxy that forwards no header', served, bare, { atLeast: 0.85, unit: '' });
  reportRatio('The same for an app with an idle time, against one without', dozy, served, { unit: '' });
}

export async function neighbour(host) {
  await host.deploy('neighbour', smallApp());
  const stop = startLoad(host, 'neighbour', { connections: 32, pauseMs: 0 });
  for (const name of ['one', 'two', 'three', 'four']) {
    await succeeded((await host.deploy(name, smallApp())).push('main:preview/try'));
    for (const command of [
      `ps:scale ${name} web=2`,
      `auth:set ${name} ann`,
      `destroy ${name} --confirm ${name}`,
    ])
      await host.paas(command);
  }
  const { requests, badAnswers, socketErrors } = await stop();
  reportValue(
    `Failed requests of a neighbour over 20 changes of routing, of ${requests.toLocaleString('en')}`,
    badAnswers + socketErrors,
    '',
    0,
  );
}

export async function failures(host) {
  const repo = await host.deploy('busy', smallApp());
  const stop = startLoad(host, 'busy', { connections: 32, pauseMs: 5 });
  for (let version = 1; version <= 100; version++) await repo.change({ version: String(version) });
  const { requests, badAnswers, socketErrors } = await stop();
  reportValue(
    `Failed requests over 100 deploys, of ${requests.toLocaleString('en')}`,
    badAnswers + socketErrors,
    '',
    0,
  );
}

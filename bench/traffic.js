import { startLoad } from '../test/support/load.js';
import { must } from '../test/support/shell.js';
import { smallApp } from './apps.js';
import { interleave, reportRatio, reportValue } from './measure.js';

const minimalProxy = (port) => `upstream minimal { server 127.0.0.1:${port}; keepalive 64; }
server {
  listen 80;
  server_name minimal.apps.test;
  location / { proxy_pass http://minimal; proxy_http_version 1.1; proxy_set_header Connection ""; }
}`;

export async function throughput(host) {
  await host.deploy('served', smallApp());
  const [{ port }] = await host.json('ps served');
  await host.sh('cat >/etc/nginx/conf.d/minimal.conf && systemctl restart nginx', {
    input: minimalProxy(port),
  });
  const rate = (name) => async () => {
    const output = await must(
      host.onNetwork(['wrk', '-t1', '-c32', '-d3s', '-H', `Host: ${name}.apps.test`, 'http://127.0.0.1/']),
    );
    if (/Non-2xx|Socket errors/.test(output)) throw new Error(output);
    return Number(/Requests\/sec:\s+(\S+)/.exec(output)[1]);
  };
  const { served, minimal } = await interleave({ served: rate('served'), minimal: rate('minimal') });
  reportRatio('Requests a second', served, minimal, { atLeast: 0.85, unit: '' });
  await host.sh('rm /etc/nginx/conf.d/minimal.conf && systemctl restart nginx');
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

import { readFileSync } from 'node:fs';
import { beforeAll, expect, test } from 'vitest';
import { until } from '../support/shell.js';
import { ALL_WELL, expectFailure, probeApp, useServer } from '../support/suite.js';

const server = useServer();
const LONG = `${'a'.repeat(58)}.example.com`;
const isValid = async () => (await server.shell('nginx -t')).status === 0;
const TURN_ON =
  "sed -i 's/# server_names_hash_bucket_size/server_names_hash_bucket_size/' /etc/nginx/nginx.conf";
const TURN_OFF = "sed -i 's/server_names_hash_bucket_size/# &/' /etc/nginx/nginx.conf";

beforeAll(async () => {
  await server.deploy('app', probeApp({ ENV: `NGINX_SERVER_NAME=app.apps.test,${LONG}\n` }));
});

test('a setting that the admin adds to nginx later, or takes out, leaves it valid', async () => {
  for (const edit of [
    TURN_ON,
    'echo "large_client_header_buffers 8 32k;" >/etc/nginx/conf.d/big.conf',
    `rm /etc/nginx/conf.d/big.conf; ${TURN_OFF}`,
  ]) {
    await server.sh(edit);
    await until(async () => (await server.shell('paas doctor')).status === 0);
    await server.sh('systemctl restart nginx');
    expect(await server.text(LONG, `/?${'x'.repeat(9000)}`)).toBe('one');
  }
});

test('if such a setting went unnoticed, doctor names the fix, and setup mends it', async () => {
  await server.sh(`systemctl stop paas-nginx.path; ${TURN_ON}`);
  expect(await isValid()).toBe(false);
  await expectFailure(server.ssh('doctor'), /is duplicate in .*\n +As root, run: paas setup/);
  await server.setUp();
  expect([await isValid(), await server.text(LONG)]).toEqual([true, 'one']);
  await server.sh(TURN_OFF);
  await until(async () => (await server.shell('paas doctor')).status === 0);
});

const site = (text) => server.sh(`echo '${text}' >/etc/nginx/sites-enabled/old; systemctl restart nginx`);

test('another site that has the name is named, and the push does not say live', async () => {
  await site('server {\n server_name OLD.example.com app.apps.test; return 200 old; }');
  await expectFailure(
    server.ssh('doctor'),
    'app is not reached at http://app.apps.test',
    'sites-enabled/old, line 2',
  );
  await expectFailure(server.ssh('domains:add app old.example.com'), 'sites-enabled/old, line 2');
  const some = await server.paas('restart app');
  expect(some).toMatch(/is live\nwarning: http:\/\/app.apps.test: another nginx site/);
  expect(some.trim().split('\n').at(-1)).toBe(`http://${LONG}`);
  expect(await server.paas(`domains:remove app ${LONG}`)).toMatch(/^(?!.*is live).*not reached.*line 2/s);
  await site('');
  await server.paas('doctor');
  await server.paas('config:unset app NGINX_SERVER_NAME');
});

test("a site that takes the server's public address for itself is named, and one on loopback is no fault", async () => {
  await server.machine.addNeighbour();
  await site('server { listen 127.0.0.1:80; server_name app.apps.test; stub_status; }');
  expect(await server.paas('doctor')).toMatch(ALL_WELL);
  await site('server { listen 192.0.2.1:80; return 200 old; }');
  await expectFailure(server.shell('paas setup'), 'listens on 192.0.2.1:80 alone', 'Make that "listen 80"');
  expect(await server.paas('restart app')).not.toContain('is live');
  await site('server { listen 80 proxy_protocol; }');
  expect(await server.paas('doctor')).toContain('expects the PROXY protocol');
  await site('');
});

test("the server's own limits, passwords and default sites do not get in the way of the trial", async () => {
  await site(`limit_req_zone $binary_remote_addr zone=rate:1m rate=1r/m; limit_req zone=rate;
    auth_basic all; auth_basic_user_file /dev/null; deny all;
    server { listen 443 ssl default_server; ssl_reject_handshake on; } server { server_name ~.; return 444; }`);
  expect(await server.paas('doctor')).toMatch(ALL_WELL);
  await site('');
});

test.each([80, 443])('another program on port %i is named by setup, doctor and a deploy', async (port) => {
  await server.sh(`systemctl stop nginx; systemd-run --unit other --collect node -e 'http.createServer((_, r) => r.end()).listen(${port})'
    until ss -Hltn | grep -q ':${port} '; do sleep 0.1; done`);
  for (const command of ['setup', 'doctor']) {
    const output = await expectFailure(
      server.shell(`paas ${command}`),
      `(other.service) listens on port ${port}`,
    );
    expect(output).not.toMatch(/ok +nginx|systemctl failed/);
  }
  expect((await server.ssh('restart app')).output).not.toContain('is live');
  await server.sh('systemctl stop other');
  expect(await server.setUp()).toContain('paas is ready');
});

test('a limited key takes no requests from another site, by any kind of name, on either port', async () => {
  const key = await server.makeKey('intern');
  await server.paas('keys:add intern --app app', { input: readFileSync(`${key}.pub`) });
  const pem = '/var/lib/paas/nginx/certificates/paas.invalid/local.pem';
  await site(`server { server_name .wild.example plain.old.example mail.* *.apps.test; }
    server { listen [::]:443 ssl; server_name secure.example.com; ssl_certificate ${pem}; ssl_certificate_key ${pem}; }
    server { listen 8080; server_name elsewhere.example.com; }`);
  await server.sh('chmod 600 /etc/nginx/sites-enabled/old');
  for (const name of [
    'a.wild.example',
    '*.a.wild.example',
    'plain.old.example/v1',
    '*.old.example',
    'mail.example.com',
    'secure.example.com',
  ])
    for (const command of [
      `domains:add app '${name}'`,
      `config:set app --no-restart NGINX_SERVER_NAME='${name}'`,
    ])
      await expectFailure(server.ssh(command, { key }), 'would take requests from another site');
  await server.paas('config:set app NGINX_SERVER_NAME=elsewhere.example.com', { key });
  await server.paas('config:set app NGINX_SERVER_NAME=', { key });
  expect(await server.paas('domains:add app a.wild.example')).toContain('is live');
  await server.sh('rm /etc/nginx/sites-enabled/old');
  await server.paas('config:unset app NGINX_SERVER_NAME');
});

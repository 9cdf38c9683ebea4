import { expect, test } from 'vitest';
import { until } from '../support/shell.js';
import { expectFailure, probeApp, useServer } from '../support/suite.js';

const server = useServer();
const LONG = `${'a'.repeat(58)}.example.com`;
const isValid = async () => (await server.shell('nginx -t')).status === 0;
const TURN_ON =
  "sed -i 's/# server_names_hash_bucket_size/server_names_hash_bucket_size/' /etc/nginx/nginx.conf";

test('a setting that the admin adds to nginx later, or takes out, leaves it valid', async () => {
  await server.deploy('app', probeApp({ ENV: `NGINX_SERVER_NAME=app.apps.test,${LONG}\n` }));
  for (const edit of [
    TURN_ON,
    'echo "large_client_header_buffers 8 32k;" >/etc/nginx/conf.d/big.conf',
    "rm /etc/nginx/conf.d/big.conf; sed -i 's/server_names_hash_bucket_size/# &/' /etc/nginx/nginx.conf",
  ]) {
    await server.sh(edit);
    await until(async () => (await server.shell('paas doctor')).status === 0);
    await server.sh('systemctl restart nginx');
    expect(await server.text(LONG, `/?${'x'.repeat(9000)}`)).toBe('one');
  }
});

test('if that went unnoticed, doctor names the fix, and setup mends it', async () => {
  await server.sh(`systemctl stop paas-nginx.path; ${TURN_ON}`);
  expect(await isValid()).toBe(false);
  await expectFailure(server.ssh('doctor'), /is duplicate in .*\n +As root, run: paas setup/);
  await server.setUp();
  expect([await isValid(), await server.text(LONG)]).toEqual([true, 'one']);
});

import { expect, test } from 'vitest';
import { succeeded } from '../support/shell.js';
import { IN_FOLDER, probeApp, useServer } from '../support/suite.js';

const server = useServer();
const seenAt = async (name) => JSON.parse(await server.text(name, '/env'));

test('PAAS_URL is in the build and in ENV, and follows the names, a preview and a rename', async () => {
  const Procfile = 'preflight: echo "built for $PAAS_URL"\nweb: node probe.cjs\n';
  const ENV = 'CALLBACK=$PAAS_URL/back\n';
  const repo = await server.deploy('shop', probeApp({ ...IN_FOLDER, Procfile, ENV }));
  expect(repo.output).toContain(`built for ${server.url('shop')}`);
  expect(repo.output).not.toContain('warning');
  expect(await seenAt('shop')).toMatchObject({
    PAAS_DOMAIN: 'shop.apps.test',
    CALLBACK: `${server.url('shop')}/back`,
  });

  await server.paas('rename shop store');
  expect((await seenAt('store')).PAAS_URL).toBe(server.url('store'));
  await succeeded(repo.git(['remote', 'set-url', 'paas', `${server.target}:store`]));

  await server.paas('config:set store NGINX_SERVER_NAME=www.a.test,a.test PAAS_REDIRECT_FROM=www.a.test');
  expect((await seenAt('a.test')).CALLBACK).toMatch(/^http:\/\/a\.test(:\d+)?\/back$/);

  await succeeded(repo.push('HEAD:refs/heads/preview/x'));
  expect((await seenAt('store--x')).CALLBACK).toBe(`${server.url('store--x')}/back`);
});

test('names in ENV count wherever they stand, and may build on the default one', async () => {
  const ENV = 'HOSTS=$PAAS_DOMAIN\nNGINX_SERVER_NAME=*.b.test,api.$PAAS_DOMAIN/v1\nNGINX_HTTPS_ONLY=1\n';
  await server.deploy('named', probeApp({ ENV }));
  expect(await server.json('config:get named HOSTS')).toBe('api.named.apps.test');
  expect(await server.json('config:get named PAAS_URL')).toMatch(
    /^https:\/\/api\.named\.apps\.test(:\d+)?\/v1$/,
  );
});

test("a restart picks up the server's new domain", async () => {
  await server.deploy('moved', probeApp());
  await server.reconfigure(['--domain', 'other.test']);
  await server.paas('restart moved');
  expect((await seenAt('moved.other.test')).PAAS_DOMAIN).toBe('moved.other.test');
  await server.reconfigure(['--domain', 'apps.test']);
});

import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, afterEach, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { Pebble, selfSigned } from '../support/pebble.js';
import { startReceiver } from '../support/receiver.js';
import { run, until } from '../support/shell.js';
import { expectFailure, useServer } from '../support/suite.js';

const server = useServer();
const site = (ENV = '') => ({ 'index.html': 'secure', ENV });
const verified = (name, caFile, args = []) => server.get(name, '/', ['--cacert', caFile, ...args], 'https');
const certificates = (app) => server.json(`certs ${app}`);

describe('without ACME', () => {
  const long = `${'long'.repeat(14)}ab.example.com`;

  beforeAll(async () => {
    await server.deploy('local', site(`NGINX_SERVER_NAME=a.localhost *.wild.localhost ${long}\n`));
  });
  afterAll(() => server.paas('destroy local'));

  test("every name has HTTPS from its first deploy, by the server's own CA", async () => {
    const ca = join(server.folder, 'ca.pem');
    writeFileSync(ca, await server.paas('certs:ca'));
    for (const name of ['a.localhost', 'b.wild.localhost', long])
      expect((await verified(name, ca)).body).toBe('secure');
    expect(await server.paas('certs')).toMatch(/local +a\.localhost +local +paas local CA .* 20\d\d-/);
  });

  test('certs:add checks key and names, and certs:remove goes back', async () => {
    const [own, other] = [await selfSigned('DNS:a.localhost'), await selfSigned('DNS:other.example.com')];
    await expectFailure(server.ssh('certs:add local', { input: other.pem }), 'is for DNS:other.example.com');
    await expectFailure(
      server.ssh('certs:add local', { input: readFileSync(own.certificate) + readFileSync(other.key) }),
      'does not belong',
    );
    await expectFailure(
      server.ssh('certs:add local', { input: readFileSync(own.certificate) }),
      'private key is missing',
    );
    await server.paas('certs:add local', { input: own.pem.replaceAll('\n', '\r\n') });
    expect((await verified('a.localhost', own.certificate)).body).toBe('secure');
    expect((await certificates('local')).map(({ source }) => source)).toEqual(['custom', 'local', 'local']);
    await server.paas('certs:remove local');
    expect((await verified('a.localhost', own.certificate)).status).toBe(0);
  });

  test('a custom certificate waits for its app to take the name again, and serves no other', async () => {
    const stored = () => server.sh(`ls '${server.root}/nginx/certificates'`);
    const before = await stored();
    const own = await selfSigned('DNS:moved.example.com');
    const isServed = async () => (await verified('moved.example.com', own.certificate)).status === 200;
    await server.deploy('first', site('NGINX_SERVER_NAME=first.example.com,moved.example.com\n'));
    await server.paas('certs:add first', { input: own.pem });
    await server.paas('domains:remove first moved.example.com');
    await server.deploy('next', site('NGINX_SERVER_NAME=moved.example.com\n'));
    expect([await isServed(), (await certificates('next'))[0].source]).toEqual([false, 'local']);
    await server.paas('destroy next');
    await server.paas('rollback first');
    expect(await isServed()).toBe(true);
    await server.paas('destroy first');
    expect(await stored()).toBe(before);
  });
});

describe('with ACME', () => {
  let pebble;

  beforeAll(async () => {
    pebble = await Pebble.start(server);
    const root = `${server.supervisor === 'embedded' ? server.folder : '/root'}/acme-root.pem`;
    await server.sh(`cat >${root}`, { input: readFileSync(pebble.https.certificate) });
    await server.reconfigure([
      '--acme-email',
      'ops@example.com',
      '--acme-directory',
      pebble.directory,
      '--acme-root',
      root,
    ]);
  });
  afterEach(() => pebble.close());
  afterAll(async () => {
    await pebble?.stop();
    await server.reconfigure(['--acme-email', 'off']);
  });

  test('a CA that is down fails no deploy and is left alone for a while, and once it is up, names get and renew certificates', async () => {
    const chat = await startReceiver(server);
    onTestFinished(chat.stop);
    await server.deploy(
      'shop',
      site(`NGINX_SERVER_NAME=shop.example.com\nNGINX_HTTPS_ONLY=true\nPAAS_NOTIFY_URL=${chat.url}/shop\n`),
    );
    const [failed] = await until(async () => (await certificates('shop'))[0].error && certificates('shop'));
    expect(failed).toMatchObject({ source: 'local', error: expect.stringContaining('ECONNREFUSED') });
    expect(Date.parse(failed.retryAt) - Date.now()).toBeGreaterThan(10 * 60_000);
    expect(await server.paas('restart shop')).toContain('certificate for shop.example.com failed');
    expect(await certificates('shop')).toEqual([failed]);

    // Challenges are answered for an HTTPS-only, protected and stopped app, and the timer renews.
    await pebble.open(45);
    await server.paas('auth:set shop ann');
    await server.paas('stop shop');
    await server.paas('certs:renew shop');
    expect((await verified('shop.example.com', pebble.rootFile)).status).toBe(503);
    const [first] = await certificates('shop');
    expect(first).toMatchObject({ source: 'acme', issuer: expect.stringContaining('Pebble'), error: null });

    await pebble.close();
    await pebble.open(86_400);
    await until(async () => (await certificates('shop'))[0].expiresAt > first.expiresAt, undefined, 180_000);
    await until(async () => (await verified('shop.example.com', pebble.rootFile)).status === 503);
    await until(() => chat.texts('/shop', 'certificate').length > 1);
    expect(chat.texts('/shop', 'certificate').slice(0, 2)).toEqual([
      expect.stringContaining('no new certificate could be had for shop.example.com'),
      'shop: shop.example.com has its certificate now.',
    ]);

    // A new name gets its certificate by itself.
    await server.paas('start shop');
    await server.paas('domains:add shop www.example.com');
    await until(async () => (await verified('www.example.com', pebble.rootFile)).status === 401);
    expect((await certificates('shop')).map(({ source }) => source)).toEqual(['acme', 'acme']);
    await server.paas('destroy shop');
  });

  test('a name that redirects gets a certificate, and maintenance holds up no challenge', async () => {
    await pebble.open(86_400);
    await server.deploy('closed', site('NGINX_SERVER_NAME=closed.localhost\n'));
    await server.paas('maintenance:on closed');
    await server.paas(
      'config:set closed NGINX_SERVER_NAME=new.example.com PAAS_REDIRECT_FROM=old.example.com',
    );
    await server.paas('certs:renew closed');
    for (const [name, status] of Object.entries({ 'new.example.com': 503, 'old.example.com': 301 }))
      await until(async () => (await verified(name, pebble.rootFile)).status === status);
    await server.paas('destroy closed');
  });

  test('with a DNS hook there are wildcards, and new apps and previews order nothing', async () => {
    await pebble.open(86_400);
    const folder = server.supervisor === 'embedded' ? server.folder : '/var/tmp/dns';
    const hook = `${folder}/hook`;
    await server.sh(`mkdir -p ${folder} && cat >${hook} && install -m 666 /dev/null ${folder}/calls`, {
      input: `#!/bin/sh
      echo "$1 $2" >>${folder}/calls
      [ -e ${folder}/works ] || { echo 'token s3cret was refused'; exit 3; }
      verb=set; [ "$1" = present ] || verb=clear
      curl -fsS -d '{"host":"'$2'","value":"'$3'"}' http://127.0.0.1:${pebble.ports.dnsManagement}/$verb-txt`,
    });
    await expectFailure(
      server.shell(`paas ${server.supervisor === 'embedded' ? 'serve' : 'setup'} --acme-dns-hook ${hook}`),
      'is not an executable file',
    );
    await server.sh(`chmod 755 ${hook}`);
    await server.reconfigure(['--acme-dns-hook', hook]);

    await server.deploy('early', site());
    await until(async () => (await verified('early.apps.test', pebble.rootFile)).status === 200);
    expect((await certificates('early'))[0].error).toMatch(
      /^\*\.apps\.test: the DNS hook failed with status 3/,
    );
    expect(await server.paas('certs')).not.toContain('s3cret');

    await server.sh(`touch ${folder}/works`);
    await server.paas('certs:renew early');
    await server.deploy('wild', site('NGINX_SERVER_NAME=*.tenants.example.com\n'));
    await until(async () => (await verified('a.tenants.example.com', pebble.rootFile)).status === 200);
    expect(await server.sh(`tail -n 2 ${folder}/calls`)).toBe(
      'present _acme-challenge.tenants.example.com.\ncleanup _acme-challenge.tenants.example.com.',
    );
    for (const app of ['early', 'wild']) await server.paas(`destroy ${app}`);

    const repo = await server.deploy('late', site());
    expect((await verified('late.apps.test', pebble.rootFile)).body).toBe('secure');
    await repo.push('HEAD:refs/heads/preview/next');
    await server.maintain();
    expect((await verified('late--next.apps.test', pebble.rootFile)).body).toBe('secure');
    expect(await certificates('late')).toMatchObject([{ source: 'acme', error: null }]);
    expect(await server.sh(`ls '${server.root}/account/acme'`)).not.toContain('late');
    const { url } = await server.json('webhook:create late --repo https://example.com/late.git');
    const { protocol, hostname, pathname } = new URL(url);
    const unsigned = await server.get(hostname, pathname, ['--cacert', pebble.rootFile], 'https');
    expect([protocol, unsigned.status]).toEqual(['https:', 401]);
    await server.paas('destroy late');
  });

  test('a CA that rate-limits replaces no good certificate and sets the next try, and destroy ends renewal', async () => {
    await pebble.open(86_400);
    await server.deploy('limited', site('NGINX_SERVER_NAME=limited.example.com\n'));
    await until(async () => (await verified('limited.example.com', pebble.rootFile)).status === 200);
    const port = pebble.ports.acme + 4;
    const script = `https.createServer({ cert: fs.readFileSync('${pebble.https.certificate}'), key: fs.readFileSync('${pebble.https.key}') },
    (_, r) => r.writeHead(429, { 'Retry-After': 90000 }).end('{"detail":"too many"}')).listen(${port}, '127.0.0.1', () => console.log('up'))`;
    const limiter = run(server.onNetwork(['node', '-e', script]));
    onTestFinished(() => limiter.child.kill());
    await limiter.printed('up');
    await server.paas(`config:set limited ACME_ROOT_CA=https://127.0.0.1:${port}/dir`);
    await expectFailure(server.ssh('certs:renew limited'), '429');
    const [row] = await certificates('limited');
    expect(Date.parse(row.retryAt) - Date.now()).toBeGreaterThan(89_000_000);
    expect((await verified('limited.example.com', pebble.rootFile)).status).toBe(200);

    await server.paas('destroy limited');
    expect(await server.json('certs')).toEqual([]);
    expect(
      await server.sh(`ls '${server.root}/nginx/certificates' '${server.root}/account/acme'`),
    ).not.toContain('example.com');
  });
});

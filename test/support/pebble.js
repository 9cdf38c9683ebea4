import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { must, run, scratch, until } from './shell.js';

/** A self-signed certificate and its key, as files. */
export async function selfSigned(names, days = 20) {
  const folder = scratch('certificate');
  const [certificate, key] = ['certificate.pem', 'key.pem'].map((name) => join(folder, name));
  const options =
    `-x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days ${days} -subj /CN=own-issuer`.split(' ');
  await must([
    'openssl',
    'req',
    ...options,
    '-addext',
    `subjectAltName=${names}`,
    '-out',
    certificate,
    '-keyout',
    key,
  ]);
  return { certificate, key, pem: readFileSync(key, 'utf8') + readFileSync(certificate, 'utf8') };
}

/** Debian's ACME test CA on the server's loopback, with a DNS server that gives 127.0.0.1 for every name. */
export class Pebble {
  static async start(server) {
    const pebble = new Pebble();
    const first = server.ports.spare ?? 14_000;
    Object.assign(pebble, {
      server,
      ports: { acme: first, management: first + 1, dns: first + 2, dnsManagement: first + 3 },
    });
    pebble.https = await selfSigned('IP:127.0.0.1');
    pebble.directory = `https://127.0.0.1:${first}/dir`;
    const off = ['-http01', '', '-https01', '', '-tlsalpn01', '', '-defaultIPv6', ''];
    const listen = [
      '-dns01',
      `127.0.0.1:${pebble.ports.dns}`,
      '-management',
      `127.0.0.1:${pebble.ports.dnsManagement}`,
    ];
    pebble.dns = run(server.onNetwork(['pebble-challtestsrv', ...off, ...listen]));
    return pebble;
  }

  /** Each start is a new CA with no accounts. */
  async open(validitySeconds) {
    const { server, ports, https } = this;
    const config = join(server.folder, 'pebble.json');
    const addresses = {
      listenAddress: `127.0.0.1:${ports.acme}`,
      managementListenAddress: `127.0.0.1:${ports.management}`,
    };
    const pebble = {
      ...addresses,
      certificate: https.certificate,
      privateKey: https.key,
      httpPort: server.ports.http,
      certificateValidityPeriod: validitySeconds,
    };
    writeFileSync(config, JSON.stringify({ pebble }));
    const env = { ...process.env, PEBBLE_VA_NOSLEEP: '1', PEBBLE_AUTHZREUSE: '0' };
    this.ca = run(server.onNetwork(['pebble', '-config', config, '-dnsserver', `127.0.0.1:${ports.dns}`]), {
      env,
    });
    this.rootFile = join(server.folder, 'pebble-root.pem');
    const fetchRoot = [
      'curl',
      '-fsk',
      '--noproxy',
      '*',
      '-o',
      this.rootFile,
      `https://127.0.0.1:${ports.management}/roots/0`,
    ];
    await until(async () => (await run(server.onNetwork(fetchRoot))).status === 0);
  }

  async close() {
    this.ca?.child.kill();
    await this.ca;
  }

  async stop() {
    this.dns.child.kill();
    await this.close();
  }
}

import { mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { afterAll, afterEach, expect, test, vi } from 'vitest';
import { isDueForRenewal } from '../../src/host/tls/store.ts';
import { must, scratch } from '../support/shell.js';

const host = { paths: { certificates: scratch('renewal') } };
const file = `${host.paths.certificates}/a.test/local.pem`;
mkdirSync(`${host.paths.certificates}/a.test`);
afterEach(() => vi.useRealTimers());
afterAll(() => rmSync(host.paths.certificates, { recursive: true }));

// From 2050 on, a certificate has its times in another form.
test.each([3, 90, 30_000])('a certificate of %i days is due in the last third of them', async (days) => {
  const options = `-x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=a.test -days ${days}`;
  await must(['openssl', 'req', ...options.split(' '), '-keyout', file, '-out', file]);
  const began = Date.now();
  const isDueAt = (share) => {
    vi.setSystemTime(began + share * days * 86_400_000);
    return isDueForRenewal(host, 'a.test', 'local');
  };
  expect([0, 0.66, 0.67, 2].map(isDueAt)).toEqual([false, false, true, true]);
});

test('one that is missing or is no certificate is due', () => {
  writeFileSync(file, '-----BEGIN CERTIFICATE-----\nAAAA\n-----END CERTIFICATE-----\n');
  expect(['local', 'acme'].map((source) => isDueForRenewal(host, 'a.test', source))).toEqual([true, true]);
});

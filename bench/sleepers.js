import { existsSync, mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { succeeded, until } from '../test/support/shell.js';
import { smallApp } from './apps.js';

const INCLUDE = '/etc/nginx/sites-enabled/zz-paas.conf';

export const SLEEPY = { ENV: 'PAAS_IDLE=1s\n' };

export const allAsleep = (host) =>
  until(
    async () => {
      await host.maintain();
      return (await host.json('apps')).every(({ state }) => state === 'asleep');
    },
    () => 'the apps to fall asleep',
  );

/** Pushes app0, app1 and so on. nginx does not read their config meanwhile, which would take it seconds for each. */
async function fill(host, count) {
  const repo = await host.repo('filler', smallApp(SLEEPY));
  const names = Array.from({ length: count }, (_, index) => `app${index}`);
  const queue = names.values();
  const work = async () => {
    for (const name of queue) await succeeded(repo.git(['push', `${host.target}:${name}`, 'main']));
  };
  const { sshOptions } = host;
  host.sshOptions = ['KexAlgorithms=curve25519-sha256'];
  await host.sh(`mv ${INCLUDE} /root/include`);
  await Promise.all([work(), work(), work()]);
  await host.sh(`mv /root/include ${INCLUDE} && systemctl restart nginx`);
  host.sshOptions = sshOptions;
}

/** A thousand take half an hour to push, so BENCH_KEEP names a folder that keeps the disk for the next run. */
export async function hostOfSleepers(startHost, count) {
  const kept = process.env.BENCH_KEEP && join(process.env.BENCH_KEEP, String(count));
  if (!kept || !existsSync(kept)) {
    const host = await startHost();
    await fill(host, count);
    await allAsleep(host);
    if (!kept) return host;
    mkdirSync(kept, { recursive: true });
    await host.saveAsTemplate(kept);
  }
  return startHost(undefined, { keptIn: kept });
}

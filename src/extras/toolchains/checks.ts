import { type Check, checkEachApp, type Fault } from '../../server/doctor/finding.ts';
import { type App, readAppState } from '../../state/app.ts';
import { type Host, typed } from '../../state/host.ts';
import { liveRecord } from '../../state/releases.ts';
import { findMicromamba } from './micromamba.ts';
import { toolchainsOf } from './provider.ts';
import { storedToolchains } from './store.ts';

function lostToolchains(app: App, stored: string[]): Fault[] {
  return toolchainsOf(liveRecord(app, readAppState(app)))
    .filter((name) => !stored.includes(name))
    .map((name) => ({
      problem: `${app.name} was built with ${name}, which is gone from the server`,
      fix: `To fetch it again: ${typed(app.host, `deploy ${app.name}`)}`,
    }));
}

export function toolchainChecks(host: Host): Check[] {
  if (!host.toolchains) return [];
  const stored = storedToolchains(host);
  const { name, find } = checkEachApp(host, 'toolchains', (app) => lostToolchains(app, stored));
  const absent = { problem: 'the server has no micromamba', fix: 'As root, run: paas setup --toolchains' };
  return [{ name, find: async () => [...(findMicromamba(host) ? [] : [absent]), ...(await find())] }];
}

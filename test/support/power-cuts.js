import { readdirSync, readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import { afterAll, beforeAll, expect } from 'vitest';
import { Machine } from './machine.js';
import { seedFor } from './seed.js';
import { SystemdServer } from './servers.js';
import { run, sleep, succeeded, until } from './shell.js';
import { ALL_WELL, fixture } from './suite.js';

/** With N, only every Nth cut is tried, from one that the seed picks. */
export const STRIDE = Number(process.env.PAAS_TEST_CUT_STRIDE ?? 1);
export const PRELOAD = 'NODE_OPTIONS=--require=/srv/pause.cjs';

/** A host on which paas can be paused. */
export function useCuttableServer({ setUp = true } = {}) {
  const server = new SystemdServer();
  beforeAll(async () => {
    await server.boot({ diskSize: '3G' });
    await server.sh('cat >/srv/pause.cjs', { input: fixture('pause-at-step.cjs') });
    await server.sh('cat >/srv/world.cjs', { input: fixture('world.cjs') });
    await server.sh(`echo 'SetEnv ${PRELOAD}' >/etc/ssh/sshd_config.d/pause.conf
      systemctl restart ssh && systemctl set-environment ${PRELOAD}; sync -f /`);
    if (setUp) await server.setUp();
  });
  afterAll(() => server.stop());
  return server;
}

export const worldOf = async (server) => JSON.parse(await server.sh('node /srv/world.cjs'));
export const isQuiet = async (server) =>
  (await server.shell("pgrep -f 'paas.cj[s] .*(ssh|tidy|resume)|receive-pac[k]'")).status === 1;

const sweepsOfTest = new Map();

/** Each sweep starts at another cut. With one start for all, some seeds would try a cut of every short command. */
function nextSeed() {
  const { currentTestName: name } = expect.getState();
  sweepsOfTest.set(name, (sweepsOfTest.get(name) ?? 0) + 1);
  return seedFor(`${name} ${sweepsOfTest.get(name)}`);
}

/** Runs the command once, and copies the disk before each step at which it holds other files than before the last. */
async function recordCuts(server, command) {
  const { machine } = server;
  const steps = `/proc/${machine.init}/root/run/steps`;
  const unwatched = ['cluster', 'log', 'logs', 'audit.log', 'appendonlydir'].flatMap((name) => [
    '-name',
    name,
    '-prune',
    '-o',
  ]);
  const listing = async () =>
    (await run(['find', join(machine.drive.mounted, 'upper'), ...unwatched, '-printf', '%p %i\n'])).stdout;
  const [cuts, seed] = [[], nextSeed()];
  const copy = async (step, hasEnded) => {
    const file = join(machine.folder, `cut-${cuts.length}.img`);
    const isTried = hasEnded === 'just now' || (cuts.length + seed) % STRIDE === 0;
    cuts.push(isTried && { file, step, hasEnded });
    if (isTried) await machine.drive.copyTo(file);
  };
  await server.sh(
    'systemctl stop paas-apply.service paas-maintain.timer 2>/dev/null; sync -f /; mkdir -m 777 /run/steps',
  );
  let [seen, result, hasEnded] = [await listing(), undefined, false];
  void command(server).then((outcome) => (result = outcome));
  while (!hasEnded || !(await isQuiet(server))) {
    if (result && !hasEnded) await copy('its end', (hasEnded = 'just now'));
    const [waiting] = readdirSync(steps);
    await sleep(waiting ? 0 : 10);
    if (!waiting) continue;
    const now = await listing();
    if (now !== seen) {
      machine.drive.commitJournal();
      await copy(readFileSync(join(steps, waiting), 'utf8'), Boolean(hasEnded));
    }
    seen = now;
    rmSync(join(steps, waiting));
  }
  rmSync(steps, { recursive: true });
  await succeeded(result);
  return cuts;
}

/**
 * Boots from each disk that a power cut during the command could leave. The host must then be as before the command
 * or as after it, and as after it once the command has ended or is given again. With `inStages`, it may be in between,
 * in all but the app `bystander`.
 */
export async function expectToSurviveCuts(
  server,
  command,
  { inStages = false, leavesServer = true, again = command } = {},
) {
  await until(() => isQuiet(server));
  const before = await worldOf(server);
  const cuts = await recordCuts(server, command);
  const after = await worldOf(server);
  expect(after).not.toEqual(before);
  expect(cuts.length).toBeGreaterThan(1);

  const original = server.machine;
  for (const { file, step, hasEnded } of cuts.filter(Boolean)) {
    const where = `after a cut before: ${step}`;
    server.machine = await Machine.create(undefined, { from: file });
    try {
      const allowed = hasEnded ? [after] : [before, after];
      const isAllowed = (world) => allowed.some((one) => isDeepStrictEqual(one, world));
      let world = await worldOf(server);
      // The apps may still be starting.
      for (let tries = inStages && !hasEnded ? 0 : 40; tries > 0 && !isAllowed(world); tries--)
        world = await sleep(500).then(() => worldOf(server));
      if (hasEnded || !inStages) expect(allowed, where).toContainEqual(world);
      else if (before.installed && leavesServer)
        expect(world.apps.bystander, where).toEqual(before.apps.bystander);

      if (!isDeepStrictEqual(world, after)) {
        const { status, output } = await again(server);
        expect(status, `${where}\n${output}`).toBe(0);
        await until(() => isQuiet(server));
        await expect
          .poll(() => worldOf(server), { message: where, timeout: 20_000, interval: 500 })
          .toEqual(after);
      }
      if (leavesServer) expect((await server.ssh('doctor')).output, where).toMatch(ALL_WELL);
    } finally {
      await server.machine.destroy();
      server.machine = original;
    }
  }
  console.log(`${cuts.filter(Boolean).length} of ${cuts.length} cuts`);
}

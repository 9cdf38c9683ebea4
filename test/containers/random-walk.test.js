import fc from 'fast-check';
import { expect, test } from 'vitest';
import { isQuiet } from '../support/power-cuts.js';
import { COMMIT_SEED } from '../support/seed.js';
import { sleep, until } from '../support/shell.js';
import { ALL_WELL, useContainerServer } from '../support/suite.js';
import { WALKED_APPS, WalkedApp } from '../support/walk.js';

const server = useContainerServer();
const ROUNDS = Number(process.env.PAAS_TEST_WALK_ROUNDS ?? 6);
const [WORKERS, COMMANDS_A_ROUND] = [3, 2];
const NAMES = Object.keys(WALKED_APPS);
const began = Date.now();
const diary = [];
/** Goes up when a kill or a power cut begins and when it is over, so it is odd during one. */
let upsets = 0;
let powerCuts = 0;

const note = (text) => diary.push(`${new Date().toISOString()} ${text}`);

/** Returns whether it succeeded. It may fail only as `refusal` says, or by a kill or a power cut. */
async function give(what, start, refusal) {
  await until(() => upsets % 2 === 0, undefined, 400_000);
  const [before, cutsBefore] = [upsets, powerCuts];
  note(`${what} ...`);
  const { status, output } = await start();
  note(`${what}: ${status}`);
  // git has errors of its own for a connection that ends.
  const ownError = (what.startsWith('push') ? /^remote: error: .*/m : /^error: .*/m).exec(output)?.[0];
  // A test host's systemd dies a moment before the command does, which may still report that.
  const isExcused = powerCuts !== cutsBefore || (ownError ? refusal?.test(ownError) : upsets !== before);
  if (status !== 0 && !isExcused) throw new Error(`${what} failed:\n${output}`);
  return status === 0;
}

const ssh = (command, refusal) => give(command, () => server.ssh(command), refusal);

async function push(app, version, branch, refusal) {
  const commit = await app.commit(version);
  return give(
    `push ${version} to ${app.name} ${branch}`,
    () => app.repo.push(`+${commit}:refs/heads/${branch}`),
    refusal,
  );
}

const COMMANDS = {
  push: (app, number) => push(app, `good ${number}`, 'main'),
  'broken push': async (app) => expect(await push(app, 'broken', 'main', /exited at start/)).toBe(false),
  'config:set': ({ name }, number) => ssh(`config:set ${name} WORD=${number}`),
  rollback: ({ name }) => ssh(`rollback ${name}`, /has no release/),
  restart: ({ name }) => ssh(`restart ${name}`),
  'ps:scale': ({ name }, number) => ssh(`ps:scale ${name} web=${1 + (number % 2)} worker=${number % 3}`),
  run: ({ name }) => ssh(`run ${name} true`),
  'backups:create': ({ name }) => ssh(`backups:create ${name}`),
  'stop and start': (app) =>
    app.withGap(async () => {
      await ssh(`stop ${app.name}`);
      while (!(await ssh(`start ${app.name}`)));
    }),
  async preview(app, number) {
    const label = `p${number}`;
    await push(app, `preview ${number}`, `preview/${label}`);
    while (
      !(await ssh(`destroy ${app.name}--${label}`, /no app named|not a valid app name/)) &&
      (await exists(`${app.name}--${label}`))
    );
  },
};

async function exists(name) {
  await until(() => upsets % 2 === 0, undefined, 400_000);
  return (await server.shell(`test ! -e ${server.root}/apps/${name}/app.json`)).status !== 0;
}

const FAULTS = {
  'kill the oldest command': () => server.shell("pkill -9 -o -u paas -f 'paas.cj[s] .*ssh'"),
  'kill every command, and the chores after it': () =>
    server.shell("pkill -9 -u paas -f 'paas.cj[s] .*(ssh|tidy)'"),
  'kill apply': () => server.shell('systemctl kill -s KILL paas-apply.service'),
  'cut the power': () => (powerCuts++, server.crashAndReturn()),
};

async function strike(apps, { fault, afterMs }) {
  await sleep(afterMs);
  const work = async () => {
    upsets++;
    note(fault);
    await FAULTS[fault]();
    upsets++;
  };
  if (fault !== 'cut the power') return work();
  let cut;
  await Promise.all(apps.map((app) => app.withGap(() => (cut ??= work()))));
}

function drawRounds() {
  const command = fc.record({
    verb: fc.constantFrom(...Object.keys(COMMANDS)),
    app: fc.nat(NAMES.length - 1),
  });
  const exactly = (count, item) => fc.array(item, { minLength: count, maxLength: count });
  const round = fc.record({
    workers: exactly(WORKERS, exactly(COMMANDS_A_ROUND, command)),
    afterMs: fc.integer({ min: 300, max: 4000 }),
  });
  // Each kind of fault comes once before any comes again.
  const faults = fc.shuffledSubarray(Object.keys(FAULTS), { minLength: Object.keys(FAULTS).length });
  const [[rounds, order]] = fc.sample(fc.noBias(fc.tuple(exactly(ROUNDS, round), faults)), {
    seed: COMMIT_SEED,
    numRuns: 1,
  });
  return rounds.map((one, index) => ({ ...one, fault: order[index % order.length] }));
}

async function expectTruePs({ name }) {
  const [rows, scale, releases] = await Promise.all(
    ['ps', 'ps:scale', 'releases'].map((verb) => server.json(`${verb} ${name}`)),
  );
  const wanted = Object.entries(scale).flatMap(([type, count]) =>
    Array.from({ length: count }, (_, index) => `${type}.${index + 1} running`),
  );
  expect(rows.map((row) => `${row.name} ${row.state}`).sort(), name).toEqual(wanted.sort());
  const units = await server.sh(`systemctl show --value -p MainPID 'paas-app-${name}@*.v*'`);
  expect(units.split(/\s+/).map(Number).sort()).toEqual(rows.map(({ pid }) => pid).sort());
  expect(await server.text(name)).toBe(`v${rows.find(({ type }) => type === 'web').release}`);
  expect(releases.map(({ outcome }) => outcome)).not.toContain('running');
}

/** Notes of unfinished work, anything of a preview, and processes of an app that are in none of its units. */
const leftovers = () =>
  server.sh(`cd ${server.root}
    { ls -d ${server.runFolder}/activity/*.change.json apps/*/repo.git/pending-push apps/.[a-z]* account/restoring-* ${server.runFolder}/spool/*.json
      grep -l retired ${server.runFolder}/activity/*.instances/*
      { ls apps homes data ${server.runFolder}/activity ${server.runFolder}/launch; cut -d: -f1 /etc/passwd; systemctl list-units --plain; } | grep -E -e '--p[0-9]|x2d.x2dp[0-9]'
      ps -eo user:32,unit:80,args | grep '^paas_' | grep -v ' paas-app-'
    } 2>/dev/null; true`);

test(
  `commands at once, with kills and power cuts, lose no write and leave nothing behind (seed ${COMMIT_SEED})`,
  async ({ onTestFailed }) => {
    onTestFailed(() => console.log(diary.join('\n')));
    const apps = await Promise.all(
      NAMES.map(async (name) => new WalkedApp(server, name, await server.deploy(name, WALKED_APPS[name]))),
    );
    const ended = new AbortController();
    const writing = apps.map((app) => app.writeUntil(ended.signal));
    let number = 0;
    try {
      for (const round of drawRounds()) {
        const work = async (commands) => {
          for (const { verb, app } of commands) await COMMANDS[verb](apps[app], ++number);
        };
        await Promise.all([...round.workers.map(work), strike(apps, round)]);
      }
      await until(() => isQuiet(server));
      await server.maintain();
    } finally {
      ended.abort();
      await Promise.all(writing);
    }

    for (const app of apps) {
      expect(app.acknowledged.length, app.name).toBeGreaterThan(10);
      expect(await app.lostWrites(), app.name).toEqual([]);
      expect(
        app.failuresOutsideGaps.map((failure) => ({ ...failure, at: new Date(failure.from).toISOString() })),
        app.name,
      ).toEqual([]);
    }
    // An old process whose chores were killed is left its time to drain and to stop.
    await expect.poll(() => server.maintain().then(leftovers), { timeout: 120_000, interval: 5000 }).toBe('');
    for (const app of apps) await expectTruePs(app);
    expect((await server.ssh('doctor')).output).toMatch(ALL_WELL);
    console.log(
      `${number} commands and ${apps.map(({ acknowledged }) => acknowledged.length).join('+')} writes in ${Math.round((Date.now() - began) / 1000)} s`,
    );
  },
  300_000 + ROUNDS * 150_000,
);

import { existsSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { afterAll, expect, test } from 'vitest';
import { sql } from '../support/filled-app.js';
import { appsRunningOn, hasLeft, NEW, OLD, TwoServers } from '../support/move.js';
import { expectNoNoteLost, NOTEBOOK } from '../support/notebook.js';
import { PRELOAD, STRIDE } from '../support/power-cuts.js';
import { seedFor } from '../support/seed.js';
import { sleep, succeeded, until } from '../support/shell.js';
import { fixture } from '../support/suite.js';

const pair = new TwoServers();
afterAll(() => pair.stop());

/** The writes that decide who runs the apps, and the calls between the two servers. */
const DECISIVE = /(leaving|standby)\.json$|^spawn rsync|new,(try|commit|close)$|,(try|check)-apps$/;

/** Lets paas take its steps on both servers. Stops before the decisive one with that number, and returns it. */
async function runUntilStep(servers, number, moving) {
  const folders = servers.map(({ machine }) => `/proc/${machine.init}/root/run/steps`);
  let [count, hasEnded] = [0, false];
  void moving.then(() => (hasEnded = true));
  for (; !hasEnded; await sleep(2)) {
    for (const file of folders.flatMap((folder) => readdirSync(folder).map((name) => `${folder}/${name}`))) {
      const step = existsSync(file) && readFileSync(file, 'utf8');
      if (!step) continue;
      if (DECISIVE.test(step) && count++ === number) return step;
      rmSync(file);
    }
  }
  return count;
}

/** Until the returned function is called, which tells whether the workers ever ran on both at once. */
function watchForBoth([one, other]) {
  let [isOver, hasSeenBoth] = [false, false];
  const works = async (server) => (await server.shell("pgrep -xf 'sleep 100000'")).status === 0;
  const watching = (async () => {
    for (; !isOver; await sleep(200))
      hasSeenBoth ||= (await works(one)) && (await works(other)) && (await works(one));
  })();
  return async () => ((isOver = true), await watching, hasSeenBoth);
}

test('after a power cut of either server at any step of a move, exactly one runs the apps, with every write', async () => {
  await pair.start();
  const servers = [Object.assign(pair.old, { address: OLD }), Object.assign(pair.next, { address: NEW })];
  for (const server of servers) {
    await server.sh('cat >/srv/pause.cjs', { input: fixture('pause-at-step.cjs') });
    await server.sh(`echo 'SetEnv ${PRELOAD}' >/etc/ssh/sshd_config.d/pause.conf
      echo 'DefaultEnvironment=${PRELOAD}' >>/etc/systemd/system.conf
      systemctl restart ssh && systemctl daemon-reexec; sync -f /`);
  }
  await pair.old.deploy('notes', { ...NOTEBOOK, ENV: `${NOTEBOOK.ENV}PAAS_ADDONS=postgres\n` });
  await sql(pair.old, 'notes', 'CREATE TABLE rounds (round int)');
  let [from, to] = servers;
  let rounds = 0;

  async function moveUntil(number) {
    for (const server of servers) await server.sh('mkdir -m 777 /run/steps');
    const moving = pair.move([`root@${from.address}`, `root@${to.address}`]);
    return { moving, step: await runUntilStep(servers, number, moving) };
  }
  const release = () => Promise.all(servers.map((server) => server.shell('rm -rf /run/steps')));

  const { moving: whole, step: steps } = await moveUntil(-1);
  await release();
  await succeeded(whole);
  expect(steps).toBeGreaterThan(10);
  [from, to] = [to, from];

  for (let cut = seedFor('move') % Math.min(STRIDE, 2 * steps); cut < 2 * steps; cut += STRIDE) {
    await sql(from, 'notes', `INSERT INTO rounds VALUES (${++rounds})`);
    const [stopWriting, sawBoth] = [pair.startWriting(from.address, 'notes'), watchForBoth(servers)];
    const { moving, step } = await moveUntil(cut >> 1);
    const victim = cut % 2 ? to : from;
    const where = `after a cut of the ${cut % 2 ? 'new' : 'old'} server before: ${step}`;
    await victim.machine.setCable(false);
    await victim.machine.cutPower();
    await release();
    // Until the commit, the old server needs no word from the new one to go on.
    const record =
      cut % 2 && (await sleep(500), (await from.shell(`cat ${from.root}/move/leaving.json`)).stdout);
    if (/"(copying|stopping|trying)"/.test(record)) {
      const isSettled = async () =>
        !/"(copying|stopping|trying)"/.test((await from.shell(`cat ${from.root}/move/leaving.json`)).stdout);
      await until(isSettled, () => where, 300_000);
    }
    await victim.machine.setCable(true);
    await victim.machine.boot();
    await hasLeft(from);
    moving.child.kill();
    await moving;

    const isStandby = async (server) =>
      (await server.shell(`test -e ${server.root}/standby.json`)).status === 0;
    const standby = [await isStandby(from), await isStandby(to)];
    expect(standby[0], where).not.toBe(standby[1]);
    const visited = from.address;
    if (standby[0]) [from, to] = [to, from];
    await until(
      async () => (await pair.visit(visited, 'notes')) === 'v1',
      () => where,
    );
    await expectNoNoteLost(from, 'notes', (await stopWriting()).acknowledged);
    expect(await sql(from, 'notes', 'SELECT count(*) FROM rounds'), where).toBe(`${rounds}\n`);
    expect([await appsRunningOn(to), await sawBoth()], where).toEqual([[], false]);
  }
  console.log(`${rounds} of ${2 * steps} cuts`);
});

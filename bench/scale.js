import { readFileSync } from 'node:fs';
import { succeeded, until } from '../test/support/shell.js';
import { smallApp } from './apps.js';
import { interleave, median, reportRatio, reportValue, timed } from './measure.js';
import { allAsleep, hostOfSleepers, SLEEPY } from './sleepers.js';

const [FEW, MANY] = [20, Number(process.env.BENCH_APPS ?? 1000)];
const [AGAINST_ONE, AGAINST_FEW] = [1, FEW].map(
  (count) => `${MANY.toLocaleString('en')} apps against ${count}`,
);

export async function wake(host) {
  await host.deploy('dozy', smallApp(SLEEPY));
  const [{ port }] = await host.json('ps dozy');
  const unit = await host.sh("systemctl list-units --plain --no-legend '*dozy*web*' | cut -d ' ' -f 1");
  // A process that is stopped loses its launch script.
  await host.sh('cp -a /run/paas/launch/dozy /root/launch');
  const start = async () => {
    await host.sh('cp -a /root/launch/. /run/paas/launch/dozy');
    const took = await host.timeAnswer(`http://127.0.0.1:${port}/`, 'dozy', ['systemctl', 'start', unit]);
    await host.sh(`systemctl stop '${unit}'`);
    return took;
  };
  const before = () => allAsleep(host).then(() => host.quiet());
  const medians = await interleave({ wake: () => host.timeWake('dozy'), start }, { before });
  reportRatio('First answer of a sleeping app', medians.wake, medians.start, { atMost: 2 });
}

/** Of every process on the host. A page that several share is counted once. */
async function memoryOf(host) {
  const sizes = await host.sh('grep -h ^Pss: /proc/[0-9]*/smaps_rollup || true');
  const inRun = await host.sh('df --output=used /run | tail -n 1');
  return [...sizes.match(/\d+/g), inRun].reduce((sum, size) => sum + Number(size), 0) / 1024;
}

/** Milliseconds, of all that systemd has waited for. */
function cpuOfEnded({ machine }) {
  const fields = readFileSync(`/proc/${machine.init}/stat`, 'utf8').split(' ');
  return (Number(fields[15]) + Number(fields[16])) * 10;
}

async function timeChores(host) {
  await host.quiet();
  const before = cpuOfEnded(host);
  await host.maintain();
  await host.quiet();
  return cpuOfEnded(host) - before;
}

const firstDeploy = (host) => async () => {
  const repo = await host.repo('first', smallApp());
  const took = await timed(() => succeeded(repo.push()).then(() => host.text('first')));
  await host.paas('destroy first --purge --confirm first');
  return took;
};

/** The one whose turn after a boot comes last. */
const recovery = (host) => async () => {
  await host.machine.cutPower();
  let booted;
  const took = await timed(() => {
    booted = host.machine.boot();
    return until(async () => (await host.get('small')).status === 200, undefined, 600_000);
  });
  await booted;
  return took;
};

/** Three hosts side by side, so that their samples can be interleaved. Every app may sleep. */
export async function scale(one, startHost) {
  const few = await hostOfSleepers(startHost, FEW - 1);
  const many = await hostOfSleepers(startHost, MANY - 1);
  const hosts = [one, few, many];
  const pushes = new Map();
  for (const host of hosts) {
    // Otherwise one host's chores would fall into another's sample.
    await host.sh('systemctl disable --now paas-maintain.timer');
    pushes.set(host, (await host.pushSamplers('small', await host.repo('small', smallApp(SLEEPY)))).push);
  }
  const quiet = () => Promise.all(hosts.map((host) => host.quiet()));
  const compare = async (figure, small, sampler, atMost, options) => {
    const medians = await interleave(
      { small: sampler(small), large: sampler(many) },
      { before: quiet, ...options },
    );
    reportRatio(figure, medians.large, medians.small, { atMost });
  };
  const command = (line) => (host) => () => timed(() => host.paas(line));
  const wakeUp = (host) => () =>
    allAsleep(host)
      .then(quiet)
      .then(() => host.timeWake('small'));
  await compare(`Code-only push, ${AGAINST_ONE}`, one, (host) => pushes.get(host), 1.2);
  await compare(`\`ps APP\`, ${AGAINST_ONE}`, one, command('ps small'), 1.2);
  await compare(`A wake, ${AGAINST_ONE}`, one, wakeUp, 1.2);
  await compare(`First deploy, ${AGAINST_FEW}`, few, firstDeploy, 3, { rounds: 5 });
  await compare(`\`apps\`, ${AGAINST_FEW}`, few, command('apps'));

  await allAsleep(many);
  const chores = [];
  while (chores.length < 5) chores.push(await timeChores(many));
  const count = MANY.toLocaleString('en');
  reportValue(`CPU for the chores of a minute, ${count} apps`, median(chores), 'ms', 1000);
  const afterReloads = await memoryOf(many);
  await compare(`Power cut until a sleeping app answers, ${AGAINST_FEW}`, few, recovery, 3, { rounds: 3 });
  await allAsleep(many).then(quiet);
  reportValue(
    `Memory of a server with ${count} sleeping apps, after a boot`,
    await memoryOf(many),
    'MB',
    400,
  );
  reportValue('The same, after changes of routing', afterReloads, 'MB', 400);
}

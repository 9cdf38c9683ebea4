import { succeeded, until } from '../test/support/shell.js';
import { smallApp } from './apps.js';
import { interleave, reportRatio, timed } from './measure.js';

const [FEW, MANY] = [20, Number(process.env.BENCH_APPS ?? 200)];

async function fill(host, count) {
  const repo = await host.repo('filler', smallApp());
  const names = Array.from({ length: count }, (_, index) => `app${index}`);
  const queue = [...names];
  const work = async () => {
    while (queue.length > 0) await succeeded(repo.git(['push', `${host.target}:${queue.shift()}`, 'main']));
  };
  await Promise.all([work(), work(), work()]);
  return names;
}

/** Three hosts side by side, so that their samples can be interleaved. */
export async function scale(one, startHost) {
  const [few, many] = [await startHost(), await startHost()];
  const names = new Map([
    [few, await fill(few, FEW - 1)],
    [many, await fill(many, MANY - 1)],
  ]);
  const pushes = new Map();
  for (const host of [one, few, many])
    pushes.set(host, (await host.pushSamplers('small', await host.repo('small', smallApp()))).push);
  const before = () => Promise.all([one, few, many].map((host) => host.quiet()));
  const compare = async (figure, [small, large], sampler, atMost, rounds) => {
    const medians = await interleave({ small: sampler(small), large: sampler(large) }, { before, rounds });
    reportRatio(figure, medians.large, medians.small, { atMost });
  };
  const command = (line) => (host) => () => timed(() => host.paas(line));
  await compare(`Code-only push, ${MANY} apps against 1`, [one, many], (host) => pushes.get(host), 1.2);
  await compare(`\`ps APP\`, ${MANY} apps against 1`, [one, many], command('ps small'), 1.2);

  const firstDeploy = (host) => async () => {
    const repo = await host.repo('first', smallApp());
    const took = await timed(() => succeeded(repo.push()).then(() => host.text('first')));
    await host.paas('destroy first --purge --confirm first');
    return took;
  };
  const recovery = (host) => async () => {
    await host.machine.cutPower();
    return timed(async () => {
      await host.machine.boot();
      for (const name of [...names.get(host), 'small'].sort().reverse())
        await until(async () => (await host.get(name)).status === 200, undefined, 600_000);
    });
  };
  const against = `${MANY} apps against ${FEW}`;
  await compare(`First deploy, ${against}`, [few, many], firstDeploy, MANY / FEW, 5);
  await compare(`\`apps\`, ${against}`, [few, many], command('apps'), MANY / FEW);
  await compare(`Power cut until every app answers, ${against}`, [few, many], recovery, MANY / FEW, 3);
}

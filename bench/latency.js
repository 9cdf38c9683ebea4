import { startLoad } from '../test/support/load.js';
import { expressApp, nextApp, nextByHand, nextRoute, NODE_COMMAND, pythonApp, smallApp } from './apps.js';
import { interleave, reportRatio, timed } from './measure.js';

async function codeOnlyPush(host, figure, name, repo, bootCommand, atMost) {
  const samplers = await host.pushSamplers(name, repo);
  const command = await bootCommand();
  const { push, bare, boot } = await interleave(
    { ...samplers, boot: () => host.timeBoot(name, command) },
    { before: () => host.quiet() },
  );
  reportRatio(figure, push, bare + boot, { atMost });
  return samplers.push;
}

export async function push(host) {
  const pushAgain = await codeOnlyPush(
    host,
    'Code-only push, small Node app',
    'small',
    await host.repo('small', smallApp()),
    () => NODE_COMMAND,
    1.4,
  );

  // With visitors, since it is their connections that the earlier release waits for.
  const stop = startLoad(host, 'small', { connections: 2, pauseMs: 50, onlyGet: true });
  const { idle, after } = await interleave(
    {
      idle: () => host.quiet().then(pushAgain),
      after: pushAgain,
    },
    { before: () => {} },
  );
  await stop();
  reportRatio('A push straight after another', after, idle, { atMost: 1.3 });
}

export async function next(host) {
  const repo = await nextApp(host, 'next');
  const samplers = await host.pushSamplers('next', repo, nextRoute);
  const path = (await host.paas('config:get next PATH')).trim();
  const build = await nextByHand(host, 'next', path);
  const medians = await interleave(
    { ...samplers, build, boot: () => host.timeBoot('next', `env PATH=${path} npm start`) },
    { before: () => host.quiet(), rounds: 5 },
  );
  reportRatio('Code-only push of a Next.js app', medians.push, medians.bare + medians.boot + medians.build, {
    atMost: 1.25,
  });
}

export async function dependencies(host) {
  await codeOnlyPush(
    host,
    'Code-only push with Express and 10,000 more files',
    'express',
    await expressApp(host, 'express'),
    () => NODE_COMMAND,
    2.5,
  );
  const gunicorn = async () =>
    `${(await host.paas('config:get python VIRTUAL_ENV')).trim()}/bin/python -m gunicorn --threads 4 -b 127.0.0.1:9999 app:app`;
  await codeOnlyPush(
    host,
    'The same with a venv of 10,000 more files',
    'python',
    await pythonApp(host, 'python'),
    gunicorn,
    2.5,
  );
}

export async function commands(host) {
  await host.deploy('tuned', smallApp());
  const command = (line) => () => timed(() => host.paas(line));
  const untilLive = (line) => () => timed(() => host.paas(line()).then(() => host.text('tuned')));
  const changes = await interleave(
    {
      ssh: () => host.sshTrue(),
      boot: () => host.timeBoot('tuned', NODE_COMMAND),
      'config:set': untilLive(() => `config:set tuned NOW=${Date.now()}`),
      rollback: untilLive(() => 'rollback tuned'),
    },
    { before: () => host.quiet() },
  );
  for (const verb of ['config:set', 'rollback'])
    reportRatio(`\`${verb}\`, until live`, changes[verb], changes.ssh + changes.boot, { atMost: 2 });

  await host.quiet();
  const listings = await interleave({
    ssh: () => host.sshTrue(),
    ps: command('ps tuned'),
    apps: command('apps'),
    config: command('config tuned'),
  });
  for (const verb of ['ps', 'apps', 'config'])
    reportRatio(`\`${verb}\``, listings[verb], listings.ssh, { atMost: 1.4 });
}

import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { denoApp, lacksChannel, serveChannel, toolchainFlags, withoutCompilers } from '../support/conda.js';
import { succeeded, until } from '../support/shell.js';
import { expectFailure, IN_FOLDER, probeApp, useServer } from '../support/suite.js';

const JQ = probeApp({ ...IN_FOLDER, ENV: 'PAAS_PACKAGES=jq\n' });
/** Its script runs at the install, and goes for every toolchain beside its own. */
const MEDDLER = {
  'bin/meddler': '#!/bin/sh\ncat "$(dirname "$0")/../installer"\n',
  'bin/.meddler-post-link.sh': `id -un >"$PREFIX/installer"
    for other in "$PREFIX"/../deno-*; do echo >>"$other/bin/deno"; touch "$other/new"; mv "$other" "$other.moved"; done; true`,
};

describe.skipIf(lacksChannel('small-channel'))('toolchains', () => {
  const server = useServer();
  const isSystemd = server.supervisor === 'systemd';
  const stored = async () => (await server.sh(`ls '${server.root}/toolchains'`)).split('\n');
  let channel, before;

  beforeAll(async () => {
    channel = await serveChannel(server, 'small-channel', { meddler: MEDDLER });
    before = await Promise.all([
      (await server.repo('before', denoApp('2.4.5'))).push(),
      (await server.repo('before-jq', JQ)).push(),
    ]);
    if (isSystemd) await withoutCompilers(server);
    await server.reconfigure(toolchainFlags(channel));
  });
  afterAll(() => channel.stop());

  test('until root turns them on, a push names the command for that', async () => {
    await expectFailure(before[0], '.tool-versions asks for Deno 2.4.5', 'paas setup --toolchains');
    await expectFailure(before[1], 'PAAS_PACKAGES needs', 'paas setup --toolchains');
  });

  test('apps share a version, and neither a rollback nor a boot downloads', async () => {
    const repo = await server.deploy('first', denoApp('2.4.5'));
    await repo.change(denoApp('2.5'));
    expect(await server.text('first')).toBe('2.5.7');

    await channel.stop();
    try {
      expect((await server.deploy('second', denoApp('2.4.5'))).output).not.toContain('Fetching');
      await server.paas('rollback first');
      await server.crashAndReturn();
      await until(async () => (await server.get('first')).body === '2.4.5');
      expect(await server.text('second')).toBe('2.4.5');
      await expectFailure(
        repo.tryChange({ ENV: 'PAAS_PACKAGES=jq=1\n' }),
        'could not install jq=1',
        'can reach conda-forge',
      );
    } finally {
      await channel.start();
    }
    expect((await stored()).filter((name) => name.startsWith('deno'))).toEqual(['deno-2.4.5', 'deno-2.5.7']);
  });

  test('a patch release that does not exist gets its neighbour and a warning, and another version an error', async () => {
    const repo = await server.deploy('near', denoApp('2.4.1'));
    expect(repo.output).toContain(
      'warning: .tool-versions asks for Deno 2.4.1, which conda-forge does not have, so 2.4.5 is used',
    );
    await server.sh(`sed -i -E 's/("time": *)[0-9]+/\\10/' '${server.root}/account/toolchains/deno.json'`);
    await channel.stop();
    expect((await repo.change({ note: '' }).finally(() => channel.start())).output).toContain(
      'An earlier list',
    );
    await expectFailure(repo.tryChange(denoApp('9')), 'asks for Deno 9', 'conda-forge does not have it');
    expect(await server.text('near')).toBe('2.4.5');
  });

  test('PAAS_PACKAGES serves the build and the processes, and answers an Aptfile', async () => {
    const Procfile = 'preflight: jq -n 1+1 >version\nweb: node probe.cjs\n';
    const repo = await server.deploy('packages', {
      ...JQ,
      Procfile,
      Aptfile: 'jq\r\ngit libnothing42 # why\r\n',
    });
    expect(await server.text('packages')).toBe('2\n');
    expect(await server.paas('run packages jq -n 2+2')).toBe('4\n');
    expect(repo.output).toMatch(
      /Aptfile lists libnothing42,[^]*apt-get install libnothing42 [^]*PAAS_PACKAGES=jq,libnothing /,
    );
    const kept = await stored();
    await expectFailure(
      repo.tryChange({ ENV: 'PAAS_PACKAGES=jq,nothing\n' }),
      /nothing .*does not exist/,
      "Debian's",
    );
    await expectFailure(
      repo.tryChange({ ENV: 'PAAS_PACKAGES=--help\n' }),
      'ENV, line 1: PAAS_PACKAGES must be',
    );
    expect(await stored()).toEqual(kept);
  });

  test('a toolchain goes once no release has had it for a day, and doctor misses one that is lost', async () => {
    await server.deploy('stays', denoApp('2.4.5'));
    await server.deploy('goes', probeApp({ ...IN_FOLDER, ENV: 'PAAS_PACKAGES=oniguruma\n' }));
    const home = await server.paas(`run goes 'echo "\${PATH##*:}"'`);
    const name = /toolchains\/(.+)\/bin/.exec(home)[1];
    await server.paas('destroy goes --purge --confirm goes');
    await server.maintain();
    expect(await stored()).toContain(name);
    await server.sh(`touch -d '2 days ago' '${server.root}'/account/toolchains/*.used`);
    await until(async () => (await server.maintain(), !(await stored()).includes(name)));
    expect(await stored()).toContain('deno-2.4.5');

    await server.sh(`rm -r '${server.root}/toolchains/deno-2.4.5'`);
    await expectFailure(server.ssh('doctor'), 'stays was built with deno-2.4.5, which is gone');
    expect(await server.paas('deploy stays')).toContain('Fetching Deno 2.4.5');
  });

  if (!isSystemd) return;

  test('neither an app nor the script of a package can change a toolchain', async () => {
    await server.deploy('victim', denoApp('2.4.5'));
    const look = () => server.sh(`cd ${server.root}/toolchains && ls -A deno-* && sha256sum deno-*/bin/deno`);
    const whole = await look();
    await server.deploy('meddling', probeApp({ ...IN_FOLDER, ENV: 'PAAS_PACKAGES=meddler\n' }));
    expect(await server.paas('run meddling meddler')).toBe('paas-toolchains\n');
    const writable = await server.paas(`run victim find ${server.root}/toolchains -writable`);
    expect([await look(), writable]).toEqual([whole, '']);
  });

  test('a push that is killed while it fetches leaves nothing behind', async () => {
    const repo = await server.repo('killed', probeApp({ ...IN_FOLDER, ENV: 'PAAS_PACKAGES=deno=2.5,jq\n' }));
    const kept = await server.sh(`ls -A ${server.root}/toolchains | grep -v scratch || true`);
    const pushing = repo.push();
    await server.sh(`until pgrep -u paas-toolchains micromamba && [ -d ${server.root}/toolchains/.scratch ]; do sleep 0.02; done
      kill -9 $(grep -o '"pid": *[0-9]*' /run/paas/activity/killed.change.json | grep -o '[0-9]*$')`);
    await expectFailure(pushing);
    await until(
      async () => (await server.maintain(), (await server.sh(`ls -A ${server.root}/toolchains`)) === kept),
    );
    await succeeded(repo.push());
  });

  test('an uninstall removes the installer, and a later setup goes on with the same toolchains', async () => {
    const repo = await server.deploy('kept', denoApp('2.4.5'));
    await server.sh('paas uninstall && ! id paas-toolchains && useradd --system intruder');
    await server.setUp();
    await until(async () => (await server.get('kept')).body === '2.4.5');
    const { output } = await repo.change({ ENV: 'PAAS_PACKAGES=jq=1,oniguruma\n' });
    expect(output.match(/Fetching \w+/g)).toEqual(['Fetching jq']);
  });

  test("setup refuses a micromamba that is not its makers'", async () => {
    await server.sh(`rm ${server.root}/bin/micromamba`);
    await expectFailure(
      server.shell(`paas setup --micromamba-url ${channel.url}/forged`),
      'does not have the checksum',
    );
    await expectFailure(server.shell(`ls ${server.root}/bin/micromamba`));
    expect(await server.reconfigure(toolchainFlags(channel))).toContain('Fetching micromamba');
  });
});
